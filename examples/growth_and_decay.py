"""Iterated weights beside Levenberg-Marquardt, on the two tables of Maroš and Budíková."""

import jboot as jb


def report(title: str, fit: jb.regression.LinearizableFit) -> None:
    refined = fit.refine()
    steps = [(f"step {number}", *row) for number, row in enumerate(zip(*fit.history, strict=True))]
    steps.append(("LM", refined.params, refined.rss, 100 * refined.rss / fit.history.rss[0]))
    print(f"{title}\n{'':8}{'b0':>10}{'b1':>10}{'RSS':>10}{'RI':>8}")
    for name, (b0, b1), rss, improvement in steps:
        print(f"{name:8}{b0:10.6f}{b1:10.6f}{rss:10.2f}{improvement:8.2f}")
    low, high = fit.simulated_interval(key=0)
    print(f"Step {fit.best_step} is the best. Its simulated 95% limits for b1: {low[1]:.4f}, {high[1]:.4f}\n")


if __name__ == "__main__":
    growth = jb.regression.linearizable("y ~ x", jb.datasets.growth(), "log", n_steps=3)
    report("Growth: y = exp(b0 + b1 x)", growth)
    decay = jb.regression.linearizable(
        "y ~ I(x**2)", jb.datasets.decay(), "reciprocal", start="observed", n_steps=3
    )
    report("Decay: y = 1 / (b0 + b1 x^2)", decay)
