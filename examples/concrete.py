"""When is concrete strong enough? This draws the picture of the tutorial on physical shapes."""

from running import options, save

import cgp

KNOWN = ["strength(age=0) == 0", "D[age] strength >= 0", "D[age,age] strength <= 0"]
AGES = [1, 1, 3, 3, 7, 7, 14, 14, 28, 28]
STRENGTHS = [7.9, 9.6, 19.8, 17.4, 27.1, 30.2, 36.9, 33.8, 38.0, 40.9]

if __name__ == "__main__":
    gp = cgp.GP(KNOWN, domain={"age": (0, 56)})
    posterior = gp.fit(AGES, STRENGTHS, names=["age", "strength"], seed=0)
    ready = posterior.solve(25, seed=0)
    print(posterior.report(), ready, sep="\n\n")
    save(posterior.plot(mark=ready, compare=True), options(__doc__).out, "concrete")
