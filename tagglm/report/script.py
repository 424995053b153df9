"""Python that fits a report's model again. Names from the table appear only as quoted text."""

from __future__ import annotations

from tagglm.models.shedding_model import SheddingModel
from tagglm.report.analysis import Analysis
from tagglm.report.studies import plain_curve


def script(analysis: Analysis) -> str:
    model, data = analysis.fit.model, analysis.data
    arguments = data.study.arguments | ({"curve": plain_curve(model)} if isinstance(model, SheddingModel) else {})
    method = "" if analysis.method == "profile" else "method='wald'"
    calls = ["fit.summary()", f"fit.estimates({method})"]
    calls += [f"fit.fish_lost({method})"] * (analysis.lost is not None)
    calls += [f"tg.top_reward_test(fit, {data.layout.reward!r})"] * (analysis.top_reward is not None)
    calls += ["tg.anova(fit)"] * any(test.in_model for test in analysis.selection.tests)
    calls += [check.code for check in analysis.checks if check.code]
    dropped = f".drop(columns={data.ignored!r})" if data.ignored else ""
    lines = ["import tagglm as tg", "", f"fish = {data.code}{dropped}"]
    lines += [f"fit = tg.{type(model).__name__}.from_formula(", f"    {model.formula!r},", "    fish,"]
    lines += [*(f"    {name}={value!r}," for name, value in arguments.items()), ").fit()"]
    figure = "figure = fit.plot_reporting()" if analysis.shed is None else "figure = fit.plot_retention()"
    return "\n".join([*lines, *(f"print({call})" for call in calls), figure]) + "\n"
