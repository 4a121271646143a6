"""Each module of an earlier release that is gone, and the modules that took over its code."""

MOVED = {
    ".bench.boards": [".bench.tensorboard_log"],
    ".bench.family_problem": [".bench.kinds.family"],
    ".bench.family_scorer": [".bench.kinds.family"],
    ".bench.guardian": [".bench.supervisor"],
    ".bench.local": [".bench.worker"],
    ".bench.problems": [".bench.problem", ".bench.kinds.team", ".bench.kinds.scenario"],
    ".bench.progress": [".bench.metrics"],
    ".bench.team_scorer": [".bench.kinds.team"],
    ".cli.file_options": [".cli.options"],
    ".cli.output": [".console"],
    ".paper.setting": [".paper.studies"],
    ".paper.single_robot": [".paper.studies"],
    ".paper.teams": [".paper.studies"],
    ".play.geometry": [".play.replay"],
    ".play.runs": [".play.plans"],
    ".play.verdict": [".play.episode"],
    ".report.route_pictures": [".report.plots"],
    ".report.routes": [".report.plots"],
    ".report.tables": [".report.csv_files"],
}
