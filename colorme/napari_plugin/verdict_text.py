"""What the panel says of the results in view, as HTML."""

import html
from collections.abc import Iterator

import colorme

from .in_view import Shown
from .messages import in_fields

_COLOURS = {"sound": "#4caf50", "doubtful": "#e39b00"}
_FACTS = ("resolution", "period", "section", "PSF width", "blinking", "alignment")
_MOST_WARNINGS = 6
_MOST_LAYERS = 6
_NOT_ALIGNED = (
    "The colours are not aligned, and may lie apart by 100 nm or more. Give “align by beads”."
)


def described(shown: list[Shown]) -> str:
    """The heading is of the worst that any of these layers holds. The figures are the first's."""
    own = shown[0]
    verdicts = [
        verdict for one in shown for verdict in one.picture.run.verdicts(one.picture.channel)
    ]
    worst = max(verdicts, key=colorme.VERDICTS.index)
    head = f"Verdict: {worst}"
    if len(verdicts) > 1:
        head += f" in {verdicts.count(worst)} of {len(verdicts)}"
    lines = [f"<b>{coloured(head, worst)}</b>"]
    if len(own.picture.run.verdicts(own.picture.channel)) > 1:
        lines.append(f"In view: {_when(own)}, {own.verdict}")
    if len(shown) > 1:
        worst_first = sorted(shown, key=lambda one: -colorme.VERDICTS.index(one.verdict))
        lines += [_line_for(one, with_reason=one is not own) for one in worst_first[:_MOST_LAYERS]]
    if _colours_lie_apart(shown):
        lines.append(coloured(_NOT_ALIGNED, "doubtful"))
    if len(shown) > 1 or len(own.picture.run.channels) > 1:
        lines.append(f"<u>{html.escape(own.name)}</u>")
    return "<br>".join([*lines, *_details(own)])


def coloured(text: str, verdict: str) -> str:
    return f'<span style="color: {_COLOURS.get(verdict, "#ef5350")}">{html.escape(text)}</span>'


def _when(shown: Shown) -> str:
    series = shown.picture.run.series
    text = "frames {}:{}".format(*series.frames[shown.window])
    return text if series.times is None else f"{text}, at {series.times[shown.window]:.6g} s"


def _line_for(shown: Shown, with_reason: bool) -> str:
    line = f"{html.escape(shown.name)}: {coloured(shown.verdict, shown.verdict)}"
    if not with_reason or shown.verdict == colorme.VERDICTS[0]:
        return line
    reasons = shown.result.reasons if shown.result else [str(shown.failure)]
    return f"{line}. {html.escape(in_fields(reasons[0]))}" if reasons else line


def _colours_lie_apart(shown: list[Shown]) -> bool:
    """Whether several channels of one movie are shown, and one was not moved onto channel 0."""
    firsts = [one.picture.run.first(one.picture.channel) for one in shown]
    for first in filter(None, firsts):
        source = first.source
        if source.get("channel") and "alignment" not in first.estimates:
            siblings = (one.source for one in firsts if one)
            if any(
                other.get("name") == source.get("name")
                and other.get("channel") != source["channel"]
                for other in siblings
            ):
                return True
    return False


def _details(shown: Shown) -> Iterator[str]:
    series = shown.picture.run.series
    texts = [f"There is no result here. {shown.failure}"]
    if result := shown.result:
        facts = dict(result.summary())
        yield from (f"<b>{name}</b> {html.escape(facts[name])}" for name in _FACTS if name in facts)
        texts = [*result.reasons, *result.warnings]
    texts += [*_lost_channels(series), *series.warnings]
    texts = [*dict.fromkeys(texts)]
    yield from (html.escape(in_fields(text)) for text in texts[:_MOST_WARNINGS])
    if len(texts) > _MOST_WARNINGS:
        yield f"The report has {len(texts) - _MOST_WARNINGS} more."


def _lost_channels(series: "colorme.Series") -> Iterator[str]:
    """These have no layer to speak for them."""
    windows, planes, _ = series.shape
    failures = series.failures
    for channel, name in enumerate(series.channels):
        errors = [error for place, error in failures.items() if place[2] == channel]
        if len(errors) == windows * planes:
            yield f"There is no result for {name}. {errors[0]}"
