"""Facts about the MIT-BIH beat tables of Kachuee, Fazeli and Sarrafzadeh (2018)."""

SAMPLES = 187
RATE_HZ = 125.0
UNIT = "0..1"

LABELS: dict[int, str] = {
    0: "Normal",
    1: "Atrial Premature",
    2: "Premature ventricular contraction",
    3: "Fusion of ventricular and normal",
    4: "Fusion of paced and normal",
}
LABELS_INV: dict[str, int] = {label: class_id for class_id, label in LABELS.items()}

# The class id of each WFDB beat annotation code, by the beat groups of AAMI EC57.
CLASS_OF_SYMBOL: dict[str, int] = {
    symbol: class_id for class_id, group in enumerate(["NLRBejn", "AaJS", "VEr", "F", "/fQ"]) for symbol in group
}
# The code of beats that are annotated, but in none of those groups.
UNCLASSIFIED = "?"
