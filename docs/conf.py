"""Sphinx settings. The build uses no network."""

import sklearn_dyntex

project = "sklearn-dyntex"
copyright = "2026, the sklearn-dyntex developers"
release = sklearn_dyntex.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
html_theme = "furo"
html_title = project
default_role = "literal"
myst_heading_anchors = 3

autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator",
    # Routing is set up already, and scikit-learn's own text links to its manual.
    "exclude-members": ",".join(
        [f"set_{method}_request" for method in ("fit", "partial_fit", "score", "predict")]
        + ["set_output", "get_metadata_routing"]
    ),
}
templates_path = ["_templates"]
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
}


def _plain_text(app, env, node, text):
    """Show as text a link that an inherited docstring makes into scikit-learn's own manual."""
    return text if node.get("refdoc", "").startswith("generated/") else None


def setup(app):
    app.connect("missing-reference", _plain_text)
