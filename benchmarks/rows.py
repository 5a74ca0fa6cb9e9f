"""Row-action methods, beside SupPy's."""

import numpy as np
from suppy import feasibility, projections

import cfpimaging as cfp
from cfpimaging import sets

from .timing import race, report

ACCURACY = 1e-6
MOST_PASSES = 150


def repeated(algorithm, size, passes):
    """SupPy at its quickest: bare passes, without the measuring that its own loop adds."""
    x = np.zeros(size)
    for _ in range(passes):
        x = algorithm.project(x)
    return x


def sweeps():
    for m, n, passes in ((512, 1024, 100), (3072, 6144, 30)):
        rng = np.random.default_rng(0)
        A, y = rng.standard_normal((m, n)), rng.standard_normal(m)
        ours, theirs, x = sets.Equations(A, y), feasibility.KaczmarzMethod(A, y), np.zeros(n)
        results = race(
            {
                "cfpimaging, CSP": lambda: cfp.solve(ours, max_iter=passes, tol=0).x,
                "SupPy, Kaczmarz": lambda: repeated(theirs, n, passes),
                "floor: one A @ x": lambda: [A @ x for _ in range(passes)] and None,
            }
        )
        rows = {
            name: (
                seconds / passes,
                "" if x is None else f"misfit {np.linalg.norm(A @ x - y) / np.linalg.norm(y):.1e}",
            )
            for name, (seconds, x) in results.items()
        }
        report(f"One pass over a stored {m}×{n} matrix (mean of {passes})", rows)


def shared_methods(m, n):
    """Each side builds its problem and runs as many passes as it needs for the accuracy, or 150."""
    rng = np.random.default_rng(0)
    A, inner = rng.standard_normal((m, n)), 3 * rng.standard_normal(n)
    y = A @ inner
    b, width = y + rng.uniform(0, 10, m), rng.uniform(0, 10, m)
    groups = np.split(np.arange(m), 10)
    strings, blocks = (
        [list(group) for group in groups],
        [np.isin(np.arange(m), group) / len(group) for group in groups],
    )
    centres = rng.standard_normal((30, 10 * n))
    centres += 3 - centres.mean(axis=0)  # so that the balls overlap in a small region only
    radii = 1.0001 * np.linalg.norm(centres - 3, axis=1)

    def relative(miss):
        return lambda x: np.linalg.norm(miss(x)) / np.linalg.norm(y)

    F = feasibility
    kinds = {
        "equations": (
            lambda: sets.Equations(A, y),
            (A, y),
            relative(lambda x: A @ x - y),
            [
                F.KaczmarzMethod,
                F.SimultaneousKaczmarzMethod,
                F.ExtrapolatedLandweberHyperplane,
                F.BlockIterativeKaczmarz,
                F.StringAveragedKaczmarz,
            ],
        ),
        "half-spaces": (
            lambda: sets.Slabs(A, upper=b),
            (A, b),
            relative(lambda x: (A @ x - b).clip(0)),
            [
                F.SequentialAMSHalfspace,
                F.SimultaneousAMSHalfspace,
                F.ExtrapolatedLandweberHalfspace,
                F.BlockIterativeAMSHalfspace,
                F.StringAveragedAMSHalfspace,
            ],
        ),
        "slabs": (
            lambda: sets.Slabs(A, y - width, b),
            (A, y - width, b),
            relative(lambda x: A @ x - (A @ x).clip(y - width, b)),
            [
                F.SequentialAMSHyperslab,
                F.SimultaneousAMSHyperslab,
                F.ExtrapolatedLandweberHyperslab,
                F.BlockIterativeAMSHyperslab,
                F.StringAveragedAMSHyperslab,
            ],
        ),
    }
    methods = {
        "cyclic": (cfp.CSP(), ()),
        "simultaneous": (cfp.SSP(), ()),
        "extrapolated": (cfp.SSP(extrapolate=True), ()),
        "10 blocks": (cfp.BlockIterative(10, scaling="mean"), (blocks,)),
        "10 strings": (cfp.StringAveraging(10), (strings,)),
    }
    print(f"\n### Methods shared with SupPy: {m} rows of {n} entries, or 30 balls in {10 * n} dimensions\n")
    print(
        "| Sets | Method | Passes | Ours | SupPy's solve / ours | Its bare passes / ours "
        "| Misfit: ours, SupPy's |\n|---|---|---|---|---|---|---|"
    )
    for kind, (ours, data, misfit, classes) in kinds.items():
        for (name, (method, extra)), theirs in zip(methods.items(), classes, strict=True):
            duel(f"{kind} | {name}", ours, method, lambda: theirs(*data, *extra), misfit, n)

    def balls():
        return [projections.BallProjection(c, r) for c, r in zip(centres, radii, strict=True)]

    for name, theirs in (
        ("cyclic", projections.SequentialProjection),
        ("simultaneous", projections.SimultaneousProjection),
    ):
        duel(
            f"balls | {name}",
            lambda: list(map(sets.Ball, centres, radii)),
            methods[name][0],
            lambda: theirs(balls()),
            lambda x: (np.linalg.norm(centres - x, axis=1) / radii - 1).clip(0).max(),
            centres.shape[1],
        )


def duel(label, constraints, method, make_theirs, misfit, size):
    passes = cfp.solve(
        constraints(), method=method, tol=0, max_iter=MOST_PASSES, stop=lambda s: misfit(s.x) <= ACCURACY
    ).iterations
    x, theirs, their_passes = np.zeros(size), make_theirs(), 0
    while misfit(x) > ACCURACY and their_passes < MOST_PASSES:
        x, their_passes = theirs.project(x), their_passes + 1
    results = race(
        {
            "ours": lambda: cfp.solve(constraints(), method=method, tol=0, max_iter=passes).x,
            "theirs": lambda: make_theirs().solve(np.zeros(size), their_passes, prox_tol=0, del_prox_tol=0),
            "bare": lambda: repeated(make_theirs(), size, their_passes),
        },
        repeats=5,
    )
    (ours, our_x), (peer, their_x), (bare, _) = results.values()
    print(
        f"| {label} | {passes} | {ours * 1e3:.3g} ms | {peer / ours:.2f} | {bare / ours:.2f} "
        f"| {misfit(our_x):.0e}, {misfit(their_x):.0e} |",
        flush=True,
    )


def main():
    sweeps()
    shared_methods(1000, 100)
    shared_methods(5000, 500)


if __name__ == "__main__":
    main()
