"""A series' main figures in words."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..verdicts import worst_verdict
from .fact import Fact, Topic
from .record import Header
from .summary import facts, range_of, seconds_in_words, speed_in_words
from .timeline import Fetch, Timeline

_OF_THE_WHOLE_SERIES = Topic.FRAMES, Topic.PLANES, Topic.PIXEL_SIZE, Topic.VOXELS, Topic.DEPTHS
_OF_EACH_CHANNEL = (
    Topic.PSF_WIDTH,
    Topic.PSF_DEPTH,
    Topic.PSF_SHAPE,
    Topic.FOCUS,
    Topic.RESOLUTION,
    Topic.PERIOD,
    Topic.SECTION,
    Topic.ALIGNMENT,
)
_FIGURES: dict[Topic, Callable[[Header], float | None]] = {
    Topic.PSF_WIDTH: lambda result: float(np.mean(result.fwhm)),
    Topic.FOCUS: lambda result: result.estimates.get("focus_nm"),
    Topic.RESOLUTION: lambda result: result.resolution,
    Topic.PERIOD: lambda result: result.period,
}


def series_facts(timeline: Timeline, fetch: Fetch) -> list[Fact]:
    found = [*_verdict(timeline), *_failures(timeline)]
    found.append(Fact(Topic.SERIES, series_size(timeline)))
    places = [timeline.first_place(channel) for channel in range(timeline.shape[2])]
    places = [place for place in places if place]
    windows = timeline.shape[0]
    for place in filter(None, places):
        own = {fact.topic: fact for fact in facts(fetch(place))}
        if place == places[0]:
            found += [own[topic] for topic in _OF_THE_WHOLE_SERIES if topic in own]
            found += _times_and_drift(timeline) if windows > 1 else [own[Topic.DRIFT]]
        if (lost := timeline.lost_light(place[2])) is not None:
            text = f"the last window has {1 - lost:.0%} of the first one's light"
            own[Topic.BLEACHING] = Fact(Topic.BLEACHING, text)
        headers = [one for at, one in timeline.headers.items() if at[2] == place[2]]
        for topic, figure in _FIGURES.items():
            values = [round(value) for one in headers if (value := figure(one)) is not None]
            if topic in own and len({*values}) > 1:
                text = f"{range_of(values)} nm; in the first result, {own[topic].text}"
                own[topic] = Fact(topic, text)
        if speed := speed_in_words(headers):
            own[Topic.MOTION] = Fact(Topic.MOTION, speed)
        name = timeline.channels[place[2]]
        topics = *_OF_EACH_CHANNEL, Topic.MOTION, Topic.BLEACHING
        found += [replace(own[topic], channel=name) for topic in topics if topic in own]
    if len(places) > 1 and not any(fact.topic is Topic.ALIGNMENT for fact in found):
        found.append(Fact(Topic.ALIGNMENT, "none, so the colours may lie apart by 100 nm or more"))
    return found + [Fact(Topic.NOTE, text) for text in timeline.stored.get("notes", ())]


def series_size(timeline: Timeline) -> str:
    counts = dict(zip(("window", "plane", "channel"), timeline.shape, strict=True))
    if timeline.is_of_volumes:
        counts = {"time point": counts["window"], "channel": counts["channel"]}
    return ", ".join(f"{count} {name}{'s' * (count != 1)}" for name, count in counts.items())


def _verdict(timeline: Timeline) -> Iterator[Fact]:
    verdicts = Counter(map(timeline.verdict, [*timeline.headers, *timeline.failures]))
    worst = worst_verdict(verdicts)
    yield Fact(Topic.VERDICT, f"{worst} in {verdicts[worst]} of {verdicts.total()} results")
    reasons = Counter[str]()
    for header in timeline.headers.values():
        reasons.update(dict.fromkeys(header._reason_titles, 1))
    yield from (Fact(Topic.REASON, f"{title} ({count})") for title, count in reasons.items())


def _failures(timeline: Timeline) -> Iterator[Fact]:
    """One for each channel and plane."""
    windows, planes, channels = timeline.shape
    errors = defaultdict(list)
    for (_, plane, channel), failure in timeline.failures.items():
        errors[plane, channel].append(failure.error)
    for (plane, channel), texts in errors.items():
        names = [f"plane {timeline.source((0, plane, channel))['z']}"] * (planes > 1)
        names += [timeline.channels[channel]] * (channels > 1)
        names += [f"{len(texts)} of {windows} windows"] * (windows > 1)
        yield Fact(Topic.FAILURE, f"{', '.join(names)}, left black. {texts[0]}")


def _times_and_drift(timeline: Timeline) -> Iterator[Fact]:
    if (times := timeline.times) is not None:
        step = timeline.even_step
        apart = f"{seconds_in_words(step)} apart" if step else "at uneven steps"
        span = f"{seconds_in_words(times[0])} to {seconds_in_words(times[-1])}"
        yield Fact(Topic.TIMES, f"windows start from {span}, {apart}")
    yield Fact(Topic.DRIFT, _drift(timeline))


def _drift(timeline: Timeline) -> str:
    if timeline.first.settings["drift"] == "ignore":
        return "not measured"
    text = "not measured over the series: too little signal, or the sample changes too much"
    if timeline.drift and timeline.shifts is not None:
        text = "none beyond chance over the series"
        if timeline.drift["significant"]:
            text = f"{np.linalg.norm(timeline.shifts, axis=1).max():.0f} nm over the series"
    if (corrections := timeline.largest_correction) is None:
        return text
    return f"{np.nanmax(np.linalg.norm(corrections, axis=1)):.0f} nm corrected; then {text}"
