"""Whether the solve finds a schedule wherever one is known to exist, and one that is no dearer."""

import argparse
from collections import Counter

from joblib import Parallel, delayed

from benchmarks.pages import publish, table
from tests import planted

VERDICTS = {
    "found": "No dearer beyond its gap",
    "dearer": "Dearer",
    "InfeasibleError": "`InfeasibleError`",
    "NotConvergedError": "`NotConvergedError`",
}
FEATURES = {"cap": "caps", "switch": "breakers", "both limits": "both exchange limits", "gen": "a gen"}
FEATURES |= {"zero forecast": "a zero forecast"}


def trial(seed: int) -> tuple[set[str], str]:
    """Return the features of one study, and how its solve ends."""
    study = planted.plant(seed)
    verdict = planted.verdict(study)
    if verdict != "found":
        print(f"seed {seed}: {verdict}", flush=True)
    return study.features, verdict


def main() -> None:
    """Run the studies, and count the endings of all and of those with each feature."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.studies)
    trials = Parallel(arguments.jobs)(delayed(trial)(seed) for seed in seeds)
    groups = {"All": Counter(verdict for _, verdict in trials)}
    for feature, words in FEATURES.items():
        groups[f"With {words}"] = Counter(verdict for features, verdict in trials if feature in features)
    rows = [(name, counts.total(), *(counts[verdict] for verdict in VERDICTS)) for name, counts in groups.items()]
    publish("model.md", "planted", table(["Studies", "Count", *VERDICTS.values()], rows))


if __name__ == "__main__":
    main()
