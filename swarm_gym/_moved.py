"""Where the modules of 0.1.0 are now."""

_CORE = "adversary", "arrays", "clock", "errors", "floor_plan", "limits", "safety", "scenario"

MOVED = {
    **{name: f"core.{name}" for name in _CORE},
    **{name: f"rendering.{name}" for name in ("drawing", "fonts", "layout", "text")},
    "documents": "core.field_types io.documents",
    "files": "io.files",
    "graphs": "io.networkx_graphs",
    "model": "core.model core.compiling",
    "parts": "core.graph core.uncertainty",
    "scenario_file": "io.scenario_file",
    "envs.delays": "core.delays",
    "envs.features": "envs.observations.features",
    "envs.rendering": "rendering.renderer",
    "envs.shaping": "envs.wrappers.shaping",
    "envs.team": "core.team",
    "maps.crossings": "fitting.crossings",
    "maps.fitting": "fitting.logistic",
}
