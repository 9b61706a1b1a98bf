"""The commands on many clips. The parser says what each is for."""

import csv
import os
import re
import sys
from argparse import Namespace
from collections.abc import Iterable
from typing import Any, TextIO

from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline

from sklearn_dyntex import DynamicTextureClassifier, DynamicTextureClustering, datasets
from sklearn_dyntex._archive import is_archive
from sklearn_dyntex._files import replace_atomically
from sklearn_dyntex.cli import _sources as sources
from sklearn_dyntex.cli._output import check_outputs
from sklearn_dyntex.datasets._folders import list_clips
from sklearn_dyntex.models._local import LocalDynamicTexture
from sklearn_dyntex.persistence import load_model, save_model
from sklearn_dyntex.preprocessing import CameraStabilizer, FrameEmbedder
from sklearn_dyntex.preprocessing._network import require_extra

# What starts a formula, in full width too: at the start of a cell, or where a spreadsheet that
# splits on another separator would start one.
_FORMULA = re.compile(
    r"""(^|(?<=[;,\t\r\n]))(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])|^(?=[\t\r])"""
)


def classify(args: Namespace) -> None:
    check_outputs(args)
    clips = _expand(args.clips)
    if is_archive(args.source):
        classifier = _load(args, args.source, DynamicTextureClassifier)
    else:
        known = datasets.load_clips(args.source)
        labels = [known.target_names[target] for target in known.target]
        classifier = DynamicTextureClassifier(**_settings(args)).fit(known.data, labels)
        _report_accuracy(classifier, args.source)
    probabilities = classifier.predict_proba(clips)
    rows = zip(
        clips,
        classifier.classes_[probabilities.argmax(axis=1)],
        probabilities.max(axis=1).round(3),
        strict=True,
    )
    _report(args, classifier, [("file", "label", "probability"), *rows])


def cluster(args: Namespace) -> None:
    check_outputs(args)
    clips = _expand(args.clips)
    if args.model:
        clustering = _load(args, args.model, DynamicTextureClustering)
        labels, medoids = clustering.predict(clips), set[int]()
    else:
        clustering = DynamicTextureClustering(**_settings(args)).fit(clips)
        labels, medoids = clustering.labels_, set(clustering.medoid_indices_.tolist())
    rows = [(clip, labels[index], int(index in medoids)) for index, clip in enumerate(clips)]
    _report(args, clustering, [("file", "cluster", "medoid"), *rows])


def _expand(paths: list[str]) -> list[str]:
    if models := [path for path in paths if is_archive(path)]:
        raise ValueError(f"{models[0]} holds no frames. Give clips, or folders of them.")
    return [
        str(clip)
        for path in paths
        for clip in (list_clips(path) if os.path.isdir(path) else [path])
    ]


def _settings(args: Namespace) -> dict[str, Any]:
    settings = sources.given(args, "metric", "n_jobs", "n_clusters", "random_state")
    if args.many_cameras or args.steady:
        settings["estimator"] = _clip_model(args)
    if args.pretrained:
        require_extra()  # Fail before the reading, not after it.
        settings["appearance"] = FrameEmbedder()
    return {**settings, "read_params": sources.read_options(args)}


def _clip_model(args: Namespace) -> BaseEstimator:
    model = LocalDynamicTexture(summarize=args.metric in (None, "midpoint"))
    if args.many_cameras:
        model.set_params(n_scales=3, normalize=True)
    return make_pipeline(CameraStabilizer(), model) if args.steady else model


def _report_accuracy(classifier: DynamicTextureClassifier, folder: str) -> None:
    """Say how far the labels can be trusted. The table may be on standard output, so not there."""
    accuracy = classifier._examples().held_out_accuracy
    if accuracy is None:
        line = f"To learn how far to trust the labels, give every class in {folder} two clips."
    else:
        line = (
            f"Cross-validated accuracy on the {len(classifier.models_)} clips in {folder}: "
            f"{accuracy:.0%}, with {len(classifier.classes_)} classes"
        )
    print(line, file=sys.stderr)


def _load(args: Namespace, path: str, cls: type[BaseEstimator]) -> BaseEstimator:
    estimator = load_model(path)
    if not isinstance(estimator, cls):
        raise ValueError(
            f"{path} holds a {type(estimator).__name__}. Write a {cls.__name__} with save=."
        )
    if fixed := sources.given(args, "metric", "n_clusters", "many_cameras", "steady", "pretrained"):
        raise ValueError(
            f"{path} is already fitted, so {next(iter(fixed))}= does not apply. Leave it out."
        )
    reading = {**(estimator.read_params or {}), **sources.read_options(args)}
    return estimator.set_params(n_jobs=args.n_jobs, read_params=reading)


def _report(args: Namespace, estimator: BaseEstimator, rows: Iterable[Iterable[object]]) -> None:
    if args.save:
        save_model(estimator, args.save)
    if args.output is None:
        _write_table(sys.stdout, rows)
        return
    with (
        replace_atomically(args.output) as scratch,
        open(scratch, "w", encoding="utf-8", newline="") as file,
    ):
        _write_table(file, rows)
    print(f"Wrote {args.output}")


def _write_table(file: TextIO, rows: Iterable[Iterable[object]]) -> None:
    """Write CSV in which a leading apostrophe makes text of anything that could be a formula."""
    for row in rows:
        # A file name need not be valid text.
        cells = (str(cell).encode(errors="backslashreplace").decode() for cell in row)
        csv.writer(file).writerow(_FORMULA.sub("'", cell) for cell in cells)
