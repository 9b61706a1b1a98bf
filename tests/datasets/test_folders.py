from pathlib import Path

import pytest

from sklearn_dyntex.datasets import load_clips
from sklearn_dyntex.datasets._folders import list_clips


def touch(root, *names):
    """Make empty files, which any attempt to decode would reject."""
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def relative(paths, root):
    return [Path(path).relative_to(root).as_posix() for path in paths]


def test_classes_and_clips_come_in_natural_order(tmp_path):
    names = ["c2/Take2.MP4", "c2/take10.avi", "c10/day1/a.gif", "c10/z.npy"]
    touch(tmp_path, *reversed(names))
    clips = load_clips(str(tmp_path))
    assert relative(clips.data, tmp_path) == names
    assert clips.data.dtype.kind == "U"
    assert clips.filenames.tolist() == clips.data.tolist()
    assert clips.target.tolist() == [0, 0, 1, 1]
    assert clips.target_names == ["c2", "c10"]


def test_hidden_and_stray_files_are_skipped(tmp_path):
    touch(tmp_path, "index.csv", "unlabelled.mp4", ".cache/a.mp4", "fire/a.mp4")
    touch(tmp_path / "fire", "._a.mp4", "Thumbs.db", "cover.jpg", ".old/b.mp4", "art/logo.png")
    assert relative(load_clips(tmp_path).data, tmp_path) == ["fire/a.mp4"]


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_folder_of_images_is_one_clip(tmp_path, suffix):
    touch(tmp_path / "fire/torch", f"0.{suffix}", f"1.{suffix}", "preview.gif")
    assert relative(load_clips(tmp_path).data, tmp_path) == ["fire/torch"]


def test_stacks_directly_in_a_class_are_separate_clips(tmp_path):
    touch(tmp_path, "cells/1.tif", "cells/2.tif")
    assert relative(load_clips(tmp_path).data, tmp_path) == ["cells/1.tif", "cells/2.tif"]


def test_thumbnails_do_not_hide_the_videos_beside_them(tmp_path):
    touch(tmp_path / "day", "a.mp4", "a.jpg", "b.mp4", "b.jpg")
    assert relative(list_clips(tmp_path), tmp_path) == ["day/a.mp4", "day/b.mp4"]


def test_subfolder_without_clips_is_skipped_with_a_warning(tmp_path):
    touch(tmp_path, "docs/notes.txt", "fire/a.mp4")
    with pytest.warns(UserWarning, match="no clips.*docs"):
        clips = load_clips(tmp_path)
    assert (clips.target_names, clips.target.tolist()) == (["fire"], [0])


def test_unlabelled_clips_are_found_at_any_depth_and_once(tmp_path):
    touch(tmp_path, "10.mp4", "9.mp4", "a/b/c.mov", "a/frames/0.png", "a/frames/1.png")
    (tmp_path / "a/up").symlink_to(tmp_path)
    assert relative(list_clips(tmp_path), tmp_path) == ["9.mp4", "10.mp4", "a/b/c.mov", "a/frames"]


@pytest.mark.parametrize("load", [load_clips, list_clips])
def test_unusable_folder_is_named(tmp_path, load):
    touch(tmp_path, "docs/notes.txt")
    with pytest.raises(FileNotFoundError, match="absent does not exist"):
        load(tmp_path / "absent")
    with pytest.raises(NotADirectoryError, match="txt is a file"):
        load(tmp_path / "docs/notes.txt")
    with pytest.raises(ValueError, match=f"{tmp_path.name} .* clips"):
        load(tmp_path)


def test_clips_without_classes_are_told_the_layout(tmp_path):
    touch(tmp_path, "a.mp4")
    with pytest.raises(ValueError, match="one for each class"):
        load_clips(tmp_path)
