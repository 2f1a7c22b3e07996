"""Plotly figures of the data frames that the estimator's diagnostics return."""

from html import escape

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

# Told apart under the common forms of colour blindness.
_BLUE, _ORANGE, _GREY = "#1f6fb2", "#d9822b", "#8a939b"
_BAND = "rgba(31, 111, 178, 0.18)"

_COMPONENTS = {
    "mean": "the mean",
    "random_effect": "the between-cluster variance",
    "residual": "the residual variance",
    "event": "the risk of the event",
}
_QUANTITIES = {
    "mean": "Mean",
    "random_effect": "Variance of the intercept",
    "residual": "Residual variance",
    "event": "Risk",
}
_SLOPE_PREFIX = "variance:"
_MOST_FEATURES = 20


def plot_importance(importance: pd.DataFrame, component: str = "mean") -> go.Figure:
    """Each feature's share of the gain and of the selections, for the twenty that gain the most."""
    used = importance[(importance["gain"] > 0) | (importance["frequency"] > 0)]
    shown = used.nlargest(_MOST_FEATURES, "gain")
    extent = f" (top {len(shown)} of {len(used)})" if len(shown) < len(used) else ""
    figure = _styled(
        go.Figure(), f"What drives {_COMPONENTS[component]}{extent}", max(320, 170 + 30 * len(shown))
    )
    if shown.empty:
        figure.add_annotation(text="No feature was used: this component is constant.", showarrow=False)
        return figure.update_xaxes(visible=False).update_yaxes(visible=False)

    names = [_plain(name) for name in shown["feature"]]
    for column, label, colour in (("gain", "Gain", _BLUE), ("frequency", "Selection frequency", _GREY)):
        figure.add_bar(x=shown[column], y=names, name=label, orientation="h", marker_color=colour)
    figure.update_xaxes(title="Share", tickformat=".0%", hoverformat=".1%")
    return figure.update_yaxes(type="category", autorange="reversed", ticklabelstandoff=6)


def plot_partial_dependence(dependence: pd.DataFrame, feature: str, component: str = "mean") -> go.Figure:
    """A component against one feature. Each random slope's variance, in its own units, gets its own panel."""
    panels = {"estimate": _QUANTITIES[component]} | {
        column: f"Variance of the slope<br>on {_plain(column.removeprefix(_SLOPE_PREFIX))}"
        for column in dependence
        if column.startswith(_SLOPE_PREFIX)
    }
    values = dependence["value"]
    categorical = pd.api.types.infer_dtype(values) in ("string", "boolean", "categorical", "mixed")
    x = [_plain(value) for value in values] if categorical else values
    look = {"mode": "markers", "marker_size": 11} if categorical else {"mode": "lines"}

    figure = make_subplots(rows=len(panels), shared_xaxes=True, vertical_spacing=0.15 / len(panels))
    for row, (column, label) in enumerate(panels.items(), start=1):
        figure.add_scatter(x=x, y=dependence[column], name="", line_color=_BLUE, row=row, col=1, **look)
        figure.update_yaxes(title=label, rangemode="normal" if component == "mean" else "tozero", row=row)
    figure.update_xaxes(type="category" if categorical else "-")
    figure.update_xaxes(title=_plain(feature), row=len(panels))
    title = f"How {_COMPONENTS[component]} depends on {_plain(feature)}"
    return _styled(figure, title, 200 + 220 * len(panels)).update_layout(showlegend=False)


def plot_trace(trace: pd.DataFrame) -> go.Figure:
    """The log-likelihood, the MSE, and the means of G and R, round by round."""
    panels = {"log_likelihood": "Log-likelihood", "mse": "MSE", "mean_g": "Mean G", "mean_r": "Mean R"}
    figure = make_subplots(rows=2, cols=2, subplot_titles=list(panels.values()), vertical_spacing=0.16)
    shared = {
        "x": trace["round"],
        "hovertext": trace["stage"],
        "mode": "lines" if len(trace) > 20 else "lines+markers",
    }
    for position, column in enumerate(panels):
        row, col = divmod(position, 2)
        training = go.Scatter(y=trace[column], name="Training", line_color=_BLUE, **shared)
        figure.add_trace(training.update(legendgroup="training", showlegend=position == 0), row + 1, col + 1)
    held_out = trace["validation_log_likelihood"].astype(float)
    if held_out.notna().any():
        figure.add_scatter(y=held_out, name="Held out", line_color=_ORANGE, row=1, col=1, **shared)
    figure.update_xaxes(title="Round", row=2).update_yaxes(rangemode="tozero", row=2)
    return _styled(figure, "Convergence", 620)


def plot_effects(effects: pd.DataFrame, level: float = 0.9, as_ratio: bool = False) -> go.Figure:
    """Treatment effects in rising order with their intervals. Differences of logs may be drawn `as_ratio`.

    The intervals are of the expected effect, if the model has those.
    """
    are_expected = effects["expected_sd"].notna().all()
    estimate = "estimate"
    lower, upper = ("expected_lower", "expected_upper") if are_expected else ("lower", "upper")
    ordered = effects.sort_values(estimate)
    if as_ratio:
        ordered[[estimate, lower, upper]] = np.exp(ordered[[estimate, lower, upper]])
    rank = np.arange(1, len(ordered) + 1)
    clusters = [_plain(cluster) for cluster in ordered["cluster"].fillna("new cluster")]

    figure = go.Figure()
    points = go.Scatter(
        x=rank,
        y=ordered[estimate],
        name="Estimate",
        line_color=_BLUE,
        hovertext=clusters,
        customdata=ordered[[lower, upper]],
        hovertemplate="%{hovertext}: %{y:.3g} (%{customdata[0]:.3g} to %{customdata[1]:.3g})<extra></extra>",
    )
    if len(ordered) > 40:
        edge = {"x": rank, "mode": "lines", "line_width": 0, "hoverinfo": "skip"}
        figure.add_scatter(y=ordered[upper], showlegend=False, **edge)
        figure.add_scatter(y=ordered[lower], name="Interval", fill="tonexty", fillcolor=_BAND, **edge)
        figure.update_xaxes(showticklabels=False)
        points.update(mode="lines")
    else:  # too few for a band to have a shape
        above, below = ordered[upper] - ordered[estimate], ordered[estimate] - ordered[lower]
        figure.update_xaxes(tickvals=rank, ticktext=clusters)
        points.update(mode="markers", error_y={"array": above, "arrayminus": below, "color": _GREY})
    figure.add_trace(points)
    figure.add_hline(y=1 if as_ratio else 0, line={"color": _GREY, "dash": "dash", "width": 1})
    figure.update_xaxes(title="Rows, in order of their effect", showgrid=False)
    figure.update_yaxes(title="Treated ÷ control" if as_ratio else "Treated − control", zeroline=False)
    title = f"{'Expected' if are_expected else 'Treatment'} effects with {100 * level:g}% intervals"
    return _styled(figure, title, 450).update_layout(showlegend=False)


def _styled(figure: go.Figure, title: str, height: int) -> go.Figure:
    return figure.update_layout(
        title=title,
        template="plotly_white",
        height=height,
        margin={"t": 90, "r": 30, "b": 60},
        legend={
            "orientation": "h",
            "x": 1,
            "xanchor": "right",
            "y": 0.97,
            "yref": "container",
            "yanchor": "top",
        },
    )


def _plain(text: object) -> str:
    """Plotly reads tags in labels, and the user's names and ids must appear as they were written."""
    return escape(str(text), quote=False)
