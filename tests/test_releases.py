"""What earlier releases offered and stored keeps working."""

import ast
import json
import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import contrast
from sklearn.base import clone
from stored import FIXTURES, behaviour, split_redrawn
from surface import surface

from sklearn_dyntex.persistence import load_model, save_model

LOADERS = {
    ".dyntex": load_model,
    ".joblib": joblib.load,
    ".pickle": lambda path: pickle.loads(path.read_bytes()),
}
# Defaults that were changed on purpose. The old value can still be given, and keeps its meaning.
NEW_DEFAULTS = {
    "DynamicTextureClassifier": {"metric": "'auto'"},
    "DynamicTextureClustering": {"metric": "'auto'"},
}


def parse(arguments):
    """Return the positional names, and every argument's default."""
    found = ast.parse(f"lambda {arguments}: 0").body[0].value.args
    required = [None] * (len(found.args) - len(found.defaults))
    defaults = [d and ast.unparse(d) for d in required + found.defaults + found.kw_defaults]
    names = [a.arg for a in found.args + found.kwonlyargs]
    return names[: len(found.args)], dict(zip(names, defaults, strict=True)), bool(found.kwarg)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*/surface.json")), ids=lambda p: p.parts[-2])
def test_released_names_arguments_and_flags_remain(path):
    released, today = json.loads(path.read_text()), surface()
    for name, arguments in released["names"].items():
        (order, old, opened), (new_order, new, still) = map(
            parse, (arguments, today["names"][name])
        )
        assert new_order[: len(order)] == order, name
        assert (old | NEW_DEFAULTS.get(name, {})).items() <= new.items(), name
        assert still or not opened, name
        assert all(new[added] is not None for added in new.keys() - old.keys()), name
    for command, flags in released["flags"].items():
        assert set(flags.split()) <= set(today["flags"][command].split()), command


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(
    "path",
    sorted(path for path in FIXTURES.glob("*/*") if path.suffix in LOADERS),
    ids=lambda path: "/".join(path.parts[-2:]),
)
def test_stored_estimators_give_the_same_results(path, tmp_path):
    pinned = np.load(path.with_name("behaviour.npz"))[path.stem]
    expected, old_frames = split_redrawn(path.stem, pinned)
    model = LOADERS[path.suffix](path)
    assert repr(clone(model)) == repr(model)
    save_model(model, tmp_path / "again")
    for loaded in (model, load_model(tmp_path / "again")):
        found, new_frames = split_redrawn(path.stem, behaviour(path.stem, loaded))
        assert new_frames.shape == old_frames.shape
        if len(old_frames):
            # Other frames, but of the same texture.
            assert_allclose(new_frames.mean(), old_frames.mean(), rtol=0.05)
            assert_allclose(contrast(new_frames), contrast(old_frames), rtol=0.3)
        # On another processor, a rare pixel may round the other way.
        rounded = (abs(found - expected) == 1) & (found == found.round())
        assert rounded.mean() < 0.002
        # Older OpenCV rounds each position to a 32nd of a pixel, and these pixels differ by 0.03.
        slack = 0.03 / 64 if path.stem == "steady" else 1e-6
        assert_allclose(found[~rounded], expected[~rounded], rtol=1e-4, atol=slack)
