"""Parameter studies: `sweep(load("pde1"), {"epsilon": [2, 5, 10], "tau": [4, 5, 6]})`."""

lazy from core.studies import paper, rates, reports, stability_map
lazy from core.studies.convergence import GROWING, Convergence, Level, choose_refinement_sizes, fit_rate, predict_rate
lazy from core.studies.effects import check_settings_apply, check_systems_differ, depends_on_seed
lazy from core.studies.grid import DEFAULT_SEED_COUNT, FIXED_COLUMNS, GridIndex
lazy from core.studies.quantities import STABILITY_CONSTANTS, QuantityKind, StudyQuantity, is_diagnostic
lazy from core.studies.runner import make_progress_bar, run_units, sweep
lazy from core.studies.spreadsheet import (
    CSV_ENCODING,
    VERDICT_COLUMNS,
    format_csv,
    format_frame_csv,
    list_outcome_cells,
)
lazy from core.studies.study import Study
lazy from core.studies.tuning import TOLERANCE_SETTING, tune_settings
lazy from core.studies.values import (
    VALUES_SYNTAX,
    SettingValue,
    find_setting,
    format_setting_value,
    get_setting,
    get_setting_symbol,
    get_setting_value,
    list_sweepable_settings,
    parse_settings,
    parse_values,
    qualify_setting_name,
)
lazy from core.studies.work_units import Outcome, Outcomes, WorkUnit, cache_outcome, load_cached_outcomes, measure_unit
