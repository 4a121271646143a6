"""Each module of an earlier release that is gone, and the modules that took over its code."""

MOVED = {
    ".deep.choice": [".deep.networks"],
    ".deep.collection": [".deep.base"],
    ".deep.model_tables": [".tables.models"],
    ".deep.normalisation": [".tables.normalisation"],
    ".deep.replay": [".deep.sac_lag"],
    ".deep.tables": [".tables.models"],
    ".tabular.scouting": [".tabular.experience"],
    ".task": [".tasks.single", ".tasks.base"],
}
