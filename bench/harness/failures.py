"""Counts the requests that a failing backend or URL hurts, beside HAProxy and nginx.

Three backends answer in 5 ms. Requests arrive at random, 100 a second, and wait one second. A
request is hurt if it gets no 200 in that time. The fault lasts from the 2nd second to the 17th.
"""

import functools
import math
import random
from typing import Callable

from . import command, figures, scenes
from .programs import EVENKEEL, HAPROXY, NGINX
from .scenes import Contender, Play, Plays, Scene, median_of
from .stage import Fault, Model

_BREAKS, _MENDS, _ENDS = 2, 17, 35
_CONTENDERS = (
    Contender(EVENKEEL),
    Contender(HAPROXY),
    Contender(HAPROXY, ["option httpchk GET /health/0", "option redispatch",
                        "default-server check observe layer7"],
              label="with health checks and `observe layer7`"),
    Contender(NGINX),
)


def _hurt(play: Play, start: float) -> float:
    answers = [each for each in play.between(start, _MENDS) if each.arrival.folder == b"page"]
    return sum(answer.status != 200 for answer in answers) / len(answers)


def _seconds_to_return(play: Play) -> float:
    return min((time for time in play.backends[0].answers if time >= _MENDS),
               default=math.inf) - _MENDS


def _report(grace: int, plays: Plays) -> str:
    rows = []
    for contender, rounds in plays.items():
        back = median_of(rounds, _seconds_to_return)
        rows.append([str(contender),
                     *(f"{median_of(rounds, lambda play: _hurt(play, _BREAKS + after)):.1%}"
                       for after in (0, grace)),
                     f"{back:.1f} s" if math.isfinite(back) else f"over {_ENDS - _MENDS} s"])
    return figures.table(["", "hurt", f"hurt after the first {grace} s", "serves again after"],
                         rows)


def _report_other_urls(plays: Plays) -> str:
    def least_share(play: Play) -> float:
        served = [sum(_BREAKS <= time < _MENDS for time in each.answers) for each in play.backends]
        return min(served) / max(sum(served), 1)

    return figures.table(["", "other URLs hurt", "least used backend's share"], [
        [str(contender), f"{median_of(rounds, lambda play: _hurt(play, _BREAKS)):.1%}",
         f"{median_of(rounds, least_share):.0%}"] for contender, rounds in plays.items()])


def _model(fault: Fault | None = None,
           strikes: Callable[[bytes, random.Random], bool] = lambda *_: True,
           refuses: tuple[float, float] | None = None) -> Model:
    return Model(lambda _: 0.005, slots=64, refuses=refuses, fault=lambda time, path, generator: (
        fault if _BREAKS <= time < _MENDS and strikes(path, generator) else None))


def _one_backend(name: str, title: str, broken: Model, grace: int) -> Scene:
    return Scene(name, f"One backend of three {title}", [broken, _model(), _model()], 100, _ENDS,
                 _CONTENDERS, functools.partial(_report, grace), lambda _: (b"page", 1), timeout=1)


def _one_url(name: str, title: str, fault: Fault) -> Scene:
    return Scene(name, f"A URL that three requests in ten ask for {title} everywhere",
                 [_model(fault, lambda path, _: path.startswith(b"/bad"))] * 3, 100, _MENDS,
                 _CONTENDERS, _report_other_urls,
                 lambda generator: (b"bad" if generator.random() < 0.3 else b"page", 1), timeout=1)


SCENES = (
    _one_backend("errors", "answers 500", _model(Fault.ERROR), 1),
    _one_backend("refuses", "refuses connections", _model(refuses=(_BREAKS, _MENDS)), 1),
    _one_backend("hangs", "hangs", _model(Fault.HANG), 5),
    _one_backend("flaky", "fails a third of its requests",
                 _model(Fault.ERROR, lambda _, generator: generator.random() < 1 / 3), 10),
    _one_url("bad-url", "fails", Fault.ERROR),
    _one_url("hung-url", "hangs", Fault.HANG),
)

if __name__ == "__main__":
    command.run(functools.partial(scenes.main, "failures", __doc__, SCENES))
