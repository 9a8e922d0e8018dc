"""The paper's figures, with costs in money and reliabilities in percent."""

# Per feeder and method: cost, reliability, shed MWh. Tables 2 and 3.
EVENING = {
    33: {"deterministic": (545.1, 34.20, 0.5629), "kde": (589.1, 97.00, 0.7647), "moment": (629.0, 100.0, 0.9625)},
    114: {"deterministic": (402.4, 45.40, 0.0), "kde": (419.1, 95.50, 0.0736), "moment": (467.7, 100.0, 0.3108)},
}
# The same, and curtailed MWh. Tables 4 and 5.
DAY = {
    33: {
        "deterministic": (1051.9, 86.02, 0.0286, 0.1416),
        "kde": (1295.4, 99.47, 0.4443, 1.1429),
        "moment": (1419.4, 100.0, 1.2733, 2.4992),
    },
    114: {
        "deterministic": (557.9, 80.54, 0.0261, 0.0),
        "kde": (980.2, 99.18, 1.1689, 0.5869),
        "moment": (1391.1, 100.0, 3.5928, 1.8710),
    },
}
# Per tau, on 33 buses: cost and reliability. Table 6.
RADII = {
    1e-5: (1292.2, 99.40),
    1e-4: (1295.4, 99.41),
    1e-3: (1305.5, 99.45),
    0.01: (1336.4, 99.57),
    0.05: (1353.1, 99.58),
    0.1: (1352.3, 99.50),
    0.5: (1483.9, 99.67),
    1.0: (1600.3, 99.77),
}
# Per distribution and method, on 33 buses: cost and reliability. Table 7.
DISTRIBUTIONS = {
    "logistic": {"deterministic": (1051.2, 86.15), "kde": (1269.4, 99.42), "moment": (1419.4, 99.98)},
    "laplace": {"deterministic": (1051.9, 86.43), "kde": (1282.7, 99.21), "moment": (1419.4, 99.94)},
    "uniform": {"deterministic": (1051.9, 86.01), "kde": (1280.3, 99.64), "moment": (1419.4, 100.0)},
}
