"""Engineering designs with a choice of material, from textbook formulas and typical constants.

Units are SI. A design that exceeds a limit has its cost multiplied by a penalty.
"""

import math

import numpy as np

from benchmarks.tuning.choices.spaces import Log, Point, Problem, Range

METALS = {  # Young's modulus, yield stress, density, price by mass, thermal conductivity
    "mild steel": (200e9, 250e6, 7850, 1.0, 50),
    "alloy steel": (205e9, 650e6, 7850, 2.2, 42),
    "aluminium": (69e9, 275e6, 2700, 3.5, 167),
    "titanium": (114e9, 880e6, 4430, 25.0, 6.7),
    "copper": (117e9, 70e6, 8960, 9.0, 390),
}
WIRES = {  # the strength is A / d^m in MPa and mm; the shear modulus, and the relative price
    "music": (2211, 0.145, 81.7e9, 2.6),
    "oil-tempered": (1855, 0.187, 77.2e9, 1.3),
    "hard-drawn": (1783, 0.190, 79.3e9, 1.0),
    "chrome-vanadium": (2005, 0.168, 77.2e9, 3.1),
    "chrome-silicon": (1974, 0.108, 77.2e9, 4.0),
}
FILMS = {"MgF2": 1.38, "SiO2": 1.46, "Al2O3": 1.65, "ZrO2": 2.05, "TiO2": 2.35}  # refractive index


def _penalised(cost: float, *loads: float) -> float:
    """Each load is a share of its limit."""
    return cost * (1 + 10 * sum(max(0.0, load - 1) for load in loads))


def beam() -> Problem:
    """The price and mass of a cantilever of 2 m that carries 5 kN."""
    width, wall = Log(0.01, 0.3), Log(0.001, 0.02)
    sections = {
        "bar": {"width": width},
        "tube": {"wall": wall},
        "box": {"width": width, "wall": wall},
        "I": {"width": width, "wall": wall, "flange": Log(0.001, 0.03)},
    }

    def f(p: Point) -> float:
        E, strength, density, price, _ = METALS[p["metal"]]
        h, b, t = p["height"], p.get("width", p["height"]), p.get("wall", 1.0)
        hollow_h = max(0.0, h - 2 * p.get("flange", t))
        hollow_b = max(0.0, b - (t if p["section"] == "I" else 2 * t))
        area, inertia = b * h - hollow_b * hollow_h, (b * h**3 - hollow_b * hollow_h**3) / 12
        if p["section"] == "tube":
            area, inertia = area * math.pi / 4, inertia * 3 * math.pi / 16
        slender = max(
            hollow_h / t / 60, hollow_b / p.get("flange", t) / (25 if "flange" in p else 40)
        )
        stress, sag = 1e4 * h / 2 / inertia, 5e3 * 8 / (3 * E * inertia)
        cost = 2 * area * density * (price + 4)
        return _penalised(cost, 1.5 * stress / strength, sag / 0.01, slender, h / b / 4)

    return Problem({"metal": list(METALS), "height": Log(0.03, 0.4), "section": sections}, f)


def spring() -> Problem:
    """The price of a compression spring that gives 50 mm under 90 N."""
    ends = {"plain": (0, 1, 1.0, 1.0), "squared": (2, 3, 0.7, 1.05), "ground": (2, 2, 0.5, 1.2)}
    space = {"wire": list(WIRES), "ends": list(ends), "peened": [False, True]}
    space |= {"d": Log(0.8e-3, 6e-3), "index": Range(4.0, 14.0), "coils": Range(3.0, 25.0)}

    def f(p: Point) -> float:
        (A, m, G, price), (idle, solid, support, finish) = WIRES[p["wire"]], ends[p["ends"]]
        d, c, n = p["d"], p["index"], p["coils"]
        allowed = 0.45e6 * A / (1e3 * d) ** m * (1.2 if p["peened"] else 1)
        stress = (4 * c + 2) / (4 * c - 3) * 8 * 1.15 * 90 * c / (math.pi * d**2)
        travel, closed = 90 * 8 * c**3 * n / (G * d), d * (n + solid)
        buckling = (closed + 1.15 * travel) * support / (2.63 * c * d)
        cost = 1e6 * price * finish * (1.25 if p["peened"] else 1) * (n + idle) * c * d**3
        return _penalised(cost, 1.2 * stress / allowed, 0.05 / travel, closed / 0.03, buckling)

    return Problem(space, f)


def heat_sink() -> Problem:
    """The thermal resistance of plate fins in still air, with a cost for their mass and price."""
    finishes = {"bare": (0.08, 0.0), "anodised": (0.85, 0.6), "painted": (0.9, 0.3)}
    space = {"metal": list(METALS), "finish": list(finishes), "fins": Range(3, 40)}
    space |= {"thickness": Log(2e-4, 2.4e-3), "height": Log(5e-3, 0.1), "base": Log(1e-3, 0.02)}

    def f(p: Point) -> float:
        *_, density, price, k = METALS[p["metal"]]
        emissivity, extra = finishes[p["finish"]]
        n, t, H, side = p["fins"], p["thickness"], p["height"], 0.1
        gap = (side - n * t) / (n - 1)
        elenbaas = 3.2e9 * gap**4 / side  # for air that is 50 K cooler
        h = 0.028 / gap / math.sqrt(576 / elenbaas**2 + 2.873 / math.sqrt(elenbaas))
        h += 7.5 * emissivity * gap / (gap + 2 * H)
        h = 1 / (1 / h + 0.01 * (p["finish"] == "painted"))
        reach = H * math.sqrt(2 * h / (k * t))
        area = side * (2 * n * H * math.tanh(reach) / reach + side - n * t)
        spreading = 0.15 / (k * p["base"]) + p["base"] / (k * 4e-4)
        mass = density * side * (n * t * H + side * p["base"])
        return 1 / (h * area) + spreading + mass * (1 + 0.2 * price) + 0.1 * extra

    return Problem(space, f)


def coating() -> Problem:
    """The mean reflectance of visible light from glass with four thin films."""
    waves = np.linspace(420, 680, 27)

    space = {f"film {i}": list(FILMS) for i in range(4)}
    space |= {f"nanometres {i}": Range(5.0, 200.0) for i in range(4)}

    def f(p: Point) -> float:
        admittance = np.full(len(waves), 1.52 + 0j)
        for i in range(4):
            n = FILMS[p[f"film {i}"]]
            turn = 1j * np.tan(2 * np.pi * n * p[f"nanometres {i}"] / waves)
            admittance = n * (admittance + n * turn) / (n + admittance * turn)
        return float(np.mean(np.abs((1 - admittance) / (1 + admittance)) ** 2))

    return Problem(space, f)
