"""The library's messages and results, in the widget's own words."""

import html
import re

import colorme

REGION = "only the drawn rectangle"
ALL_CHANNELS = "all channels"
_COLOURS = {"sound": "#4caf50", "doubtful": "#e39b00"}
_FACTS = ("resolution", "period", "section", "PSF width", "blinking", "alignment")
_MOST_WARNINGS = 6
_ELSEWHERE = {"roi": REGION, "channel": ALL_CHANNELS}


def label(name: str) -> str:
    return {"fwhm": "PSF width", "psf": "PSF image", "na": "NA", "align": "align by beads",
            "resolution": "compare halves"}.get(name, name.replace("_", " "))  # fmt: skip


def in_fields(message: str) -> str:
    """With the fields' labels for flags and keywords."""

    def field(found: re.Match[str]) -> str:
        name = found[1].replace("-", "_")
        return f"“{_ELSEWHERE.get(name, label(name))}”" if name in colorme.OPTIONS else found[0]

    return re.sub(r"--([a-z][a-z\d-]*)", field, re.sub(r" \(\w+=(\([^)]*\)|[^)]*)\)", "", message))


def without_overwrite(error: colorme.ColormeError) -> str:
    """Its message, without the cure that the widget has no field for."""
    return re.sub(r", or [^,]*overwrite=True\)?", "", str(error))


def described(result: "colorme.Result", verdicts: list[str]) -> str:
    """As HTML. `verdicts` are those of the whole layer, of which `result` is in view."""
    worst = max(verdicts, key=colorme.VERDICTS.index)
    head = f"Verdict: {worst}"
    if len(verdicts) > 1:
        head += f" in {verdicts.count(worst)} of {len(verdicts)}"
    lines = [f'<b style="color: {_COLOURS.get(worst, "#ef5350")}">{head}</b>']
    if len(verdicts) > 1:
        lines.append("In view: frames {}:{}, {}".format(*result.frames, result.verdict))
    facts = dict(result.summary())
    lines += [f"<b>{name}</b> {html.escape(facts[name])}" for name in _FACTS if name in facts]
    texts = [*dict.fromkeys([*result.reasons, *result.warnings])]
    lines += [html.escape(in_fields(text)) for text in texts[:_MOST_WARNINGS]]
    if len(texts) > _MOST_WARNINGS:
        lines.append(f"The report has {len(texts) - _MOST_WARNINGS} more.")
    return "<br>".join(lines)
