"""A problem with the settings to solve it by, and the files that hold them."""

lazy from core.discretization.space_kinds import SystemSize
lazy from core.experiment.defaults import compute_enriched_n, make_default_method
lazy from core.experiment.experiment import Experiment
lazy from core.experiment.files import (
    MAX_FILE_BYTES,
    VERSIONS,
    dumps,
    from_table,
    from_text,
    load,
    load_example,
    loads,
    parse_toml,
    read_bytes,
    read_example_tables,
    to_saved_table,
)
lazy from core.experiment.method import (
    ADAPTIVE_ONLY,
    LISTED_NODES,
    PAPER_EXPONENT,
    PERTURBATIONS,
    REFINEMENTS,
    SETTINGS,
    USED_WHEN_ADAPTIVE,
    Method,
)
lazy from core.experiment.plugins import load_plugins
