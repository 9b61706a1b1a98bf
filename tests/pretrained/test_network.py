"""The real pretrained network. `make test-pretrained` runs these."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from sklearn_dyntex import DynamicTextureClassifier, LinearDynamicTexture, datasets, io
from sklearn_dyntex.cli import main
from sklearn_dyntex.persistence import load_model, save_model
from sklearn_dyntex.preprocessing import FrameEmbedder, _network

pytestmark = pytest.mark.pretrained
NAME = "facebook/dinov2-small"
MAKERS = {"fire": datasets.make_fire, "water": datasets.make_water}
FIRE = datasets.make_fire(4, (48, 64), random_state=0)


def save_tiny_network(folder):
    """Save a convolutional network with random weights."""
    from transformers import AutoImageProcessor, ResNetConfig, ResNetModel

    config = ResNetConfig(embedding_size=4, hidden_sizes=[6], depths=[1], layer_type="basic")
    ResNetModel(config).save_pretrained(folder)
    AutoImageProcessor.from_pretrained(NAME).save_pretrained(folder)


def test_rows_are_the_mean_token_that_transformers_gives():
    import torch
    from transformers import AutoImageProcessor, AutoModel

    rows = FrameEmbedder().fit_transform(FIRE)
    inputs = AutoImageProcessor.from_pretrained(NAME)(images=list(FIRE), return_tensors="pt")
    with torch.no_grad():
        tokens = AutoModel.from_pretrained(NAME)(**inputs).last_hidden_state
    assert rows.shape == (4, 384)
    assert_allclose(rows, tokens.mean(dim=1), atol=1e-3)


def test_the_scale_of_values_and_grey_frames_are_understood():
    grey = FIRE[:1, ..., 1]
    expected = FrameEmbedder().fit_transform(grey[..., None].repeat(3, axis=3))
    for same in (grey, grey / 255, grey.astype(np.float32), grey.astype(np.uint16) * 257):
        assert_allclose(FrameEmbedder().fit_transform(same), expected, atol=1e-3)


def test_a_folder_with_a_convolutional_network_serves_before_a_frame_model(tmp_path):
    save_tiny_network(tmp_path / "net")
    clip = datasets.make_fire(20, (24, 32), random_state=0)
    steps = make_pipeline(FrameEmbedder(tmp_path / "net"), LinearDynamicTexture(2)).fit(clip)
    save_model(steps, tmp_path / "model")
    assert steps[-1].components_.shape == (2, 6)
    assert load_model(tmp_path / "model").score(clip) == pytest.approx(steps.score(clip))


def test_code_in_a_repository_is_never_run(tmp_path):
    save_tiny_network(tmp_path)
    (tmp_path / "custom.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    config = {
        "model_type": "custom",
        "auto_map": {"AutoConfig": "custom.Config", "AutoModel": "custom.Model"},
    }
    (tmp_path / "config.json").write_text(json.dumps(config))
    with pytest.raises(OSError, match="Cannot load the image model"):
        FrameEmbedder(tmp_path).fit(FIRE)
    assert not (tmp_path / "ran").exists()


def test_the_network_is_loaded_once_and_saved_by_name(tmp_path):
    clips = [make(6, (24, 32), random_state=0) for make in MAKERS.values()]
    _network._load_once.cache_clear()
    classifier = DynamicTextureClassifier(appearance=FrameEmbedder()).fit(clips, list(MAKERS))
    expected = classifier.predict_proba(clips[:1])
    assert _network._load_once.cache_info().misses == 1
    save_model(classifier, tmp_path / "model")
    assert (tmp_path / "model").stat().st_size < 300_000
    code = (
        "import sys; from sklearn_dyntex import persistence; "
        "persistence.load_model(sys.argv[1]); sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "model"], check=True)
    assert_allclose(load_model(tmp_path / "model").predict_proba(clips[:1]), expected)


def test_an_unknown_device_is_named():
    with pytest.raises(OSError, match="cannot use device='abacus'"):
        FrameEmbedder(device="abacus").fit(FIRE)


@pytest.fixture
def labelled(tmp_path):
    for kind, make in MAKERS.items():
        (tmp_path / "known" / kind).mkdir(parents=True)
        for seed in range(2):
            clip = make(6, (48, 64), random_state=seed)
            io.write_video(tmp_path / "known" / kind / f"{seed}.mp4", clip)
    np.save(tmp_path / "new.npy", datasets.make_water(6, (40, 40), random_state=5))
    return ["classify", str(tmp_path / "known"), str(tmp_path / "new.npy"), "--pretrained"]


def test_the_command_classifies_with_the_network(labelled, capsys):
    assert main(labelled) == 0
    out, err = capsys.readouterr()
    assert ",water," in out
    assert "accuracy on the 4 clips" in err


def test_a_failed_download_gives_one_line_with_the_cure(labelled, tmp_path):
    offline = {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(tmp_path / "empty")}
    command = [sys.executable, "-m", "sklearn_dyntex", *labelled]
    result = subprocess.run(command, env=os.environ | offline, capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.count("\n") == 1
    assert "connection to huggingface.co" in result.stderr
