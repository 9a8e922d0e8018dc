"""Whether the solve finds a schedule wherever one is known to exist, and how it fares on three-phase mixes."""

import argparse
import signal
from collections import Counter

import numpy as np
from joblib import Parallel, delayed

from benchmarks import grids
from benchmarks.pages import publish, table
from tests import mixes, planted

PAGE = "measurements/solver.md"
VERDICTS = {
    "found": "No dearer beyond its gap",
    "dearer": "Dearer",
    "InfeasibleError": "`InfeasibleError`",
    "NotConvergedError": "`NotConvergedError`",
}
FEATURES = {"cap": "caps", "switch": "breakers", "both limits": "both exchange limits", "gen": "a gen"}
FEATURES |= {"zero forecast": "a zero forecast"}
ENDINGS = ["optimal", "safe", "no schedule", "false no schedule", "not converged", "unsafe", "stopped"]
MIX_FEATURES = {"envelopes": "envelopes", "equal": '`"equal"`', "switch": "breakers", "reliability": "`reliability`"}
STALL_SECONDS, LONGEST_SECONDS = 10, 60


def trial(seed: int) -> tuple[set[str], str]:
    """Return the features of one planted study, and how its solve ends."""
    study = planted.plant(seed)
    verdict = planted.verdict(study)
    if verdict != "found":
        print(f"seed {seed}: {verdict}", flush=True)
    return study.features, verdict


class TooLong(BaseException):
    """No handler in the package catches this."""


def stop(*_: object) -> None:
    """End a mix that has taken too long. A `time_limit` would change how the others are solved."""
    raise TooLong


def mix_trial(seed: int) -> tuple[set[str], str, float]:
    """Return the same for a mix, with its CPU seconds."""
    grids.quieten()
    study = mixes.mix(seed)
    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, LONGEST_SECONDS)
    try:
        verdict, seconds = mixes.verdict(study)
    except TooLong:
        verdict, seconds = "stopped", LONGEST_SECONDS
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"mix {seed}: {verdict} in {seconds:.1f} s", flush=True)
    return study.features, verdict, seconds


def publish_planted(trials: list[tuple[set[str], str]]) -> None:
    """Count the endings of all studies, and of those with each feature."""
    groups = {"All": Counter(verdict for _, verdict in trials)}
    for feature, words in FEATURES.items():
        groups[f"With {words}"] = Counter(verdict for features, verdict in trials if feature in features)
    rows = [(name, counts.total(), *(counts[verdict] for verdict in VERDICTS)) for name, counts in groups.items()]
    publish(PAGE, "planted", table(["Studies", "Count", *VERDICTS.values()], rows))


def publish_mixes(trials: list[tuple[set[str], str, float]]) -> None:
    """Do the same for the mixes, with their times."""
    rows = []
    for feature, name in {"": "All", **{key: f"With {words}" for key, words in MIX_FEATURES.items()}}.items():
        own = [(verdict, seconds) for features, verdict, seconds in trials if not feature or feature in features]
        counts, seconds = Counter(verdict for verdict, _ in own), np.array([seconds for _, seconds in own])
        times = f"{np.median(seconds):.1f}", f"{seconds.max():.1f}", int((seconds > STALL_SECONDS).sum())
        rows.append((name, len(own), *(counts[ending] for ending in ENDINGS), *times))
    header = ["Mixes", "Count", *map(str.capitalize, ENDINGS), "Median s", "Longest s", f"Over {STALL_SECONDS} s"]
    publish(PAGE, "mixes", table(header, rows))


def main() -> None:
    """Run the planted studies and the mixes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--mixes", type=int, default=200)
    parser.add_argument("--first-study", type=int, default=20_000)
    parser.add_argument("--first-mix", type=int, default=30_000)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    run = Parallel(arguments.jobs)
    if arguments.studies:
        publish_planted(run(delayed(trial)(arguments.first_study + number) for number in range(arguments.studies)))
    if arguments.mixes:
        mixes.solve(mixes.mix(18))  # its steep curves need all the compiled code
        publish_mixes(run(delayed(mix_trial)(arguments.first_mix + number) for number in range(arguments.mixes)))


if __name__ == "__main__":
    main()
