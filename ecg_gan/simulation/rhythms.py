"""The rhythms that the simulator draws. This module imports nothing, so that a command's help can list them at once."""

# In the order of their class ids.
RHYTHMS = {
    "normal": "Normal sinus rhythm",
    "af": "Atrial fibrillation",
    "flutter": "Atrial flutter",
    "pvc": "Premature ventricular contraction",
    "wpw": "Wolff-Parkinson-White",
}
ABNORMAL_RHYTHMS = list(RHYTHMS)[1:]
MODIFIERS = {"low_voltage": "low voltage", "q_waves": "Q waves", "long_pr": "long PR"}
# The sampling rate in Hz and the length of each strip.
RATE_HZ = 500.0
STRIP_SECONDS = 10
