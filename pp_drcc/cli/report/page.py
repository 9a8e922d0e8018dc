"""Putting the page together."""

from pandapower import pandapowerNet

from pp_drcc.cli.report.findings import binding_limits, grid_actions, site_limits, spread_of_loss
from pp_drcc.cli.report.markup import frame, paragraph, section
from pp_drcc.cli.report.orders import orders
from pp_drcc.cli.report.phrases import horizon
from pp_drcc.cli.report.verdict import method, tiles, verdict
from pp_drcc.results.result import Result
from pp_drcc.results.validation import Validation


def report(
    net: pandapowerNet, result: Result, fresh: Validation | None, source: str, warnings: list[str], can_plot: bool
) -> str:
    """Return the page. `fresh` is a check on new cases, if there is one, and `source` the grid's file."""
    rota, envelopes, of_the_grid = "", "", paragraph("Pictures need matplotlib.")
    if can_plot:
        from pp_drcc.cli.report import pictures

        rota, envelopes = pictures.rota(result), pictures.envelopes(result)
        of_the_grid = pictures.of_the_grid(net, result, fresh)
    sections = [
        section("Orders", orders(result), rota),
        section("Export and import limits", site_limits(net, result), envelopes),
        section("How the loss is spread", spread_of_loss(result)),
        section("Taps and switching", grid_actions(net, result)),
        section("Limits that bind", binding_limits(result)),
        section("Pictures", of_the_grid),
    ]
    tone, text = verdict(result, fresh)
    return frame(
        title=f"Schedule for {net.name or source}",
        subtitle=f"{source} · {horizon(result)}",
        figures=tiles(result),
        tone=tone,
        verdict=text,
        warnings=warnings,
        sections=sections,
        method=method(result),
    )
