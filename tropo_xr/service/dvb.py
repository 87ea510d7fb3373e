"""The MODCODs of DVB-S2 and DVB-S2X on normal frames: name, BCH block size and ideal Es/N0 in dB.

The figures are those of ETSI EN 302 307-1 table 13 and EN 302 307-2 table 20a.
"""

import math
import re

_FRAME, _SLOT, _BASEBAND_HEADER = 64_800, 90, 80
# QPSK 2/9 is a very-low-SNR frame, which is as long as a QPSK frame with pilots whatever the
# setting.
_OWN_LENGTHS = {"QPSK 2/9": 33_282}

S2 = (
    ("QPSK 1/4", 16008, -2.35),
    ("QPSK 1/3", 21408, -1.24),
    ("QPSK 2/5", 25728, -0.3),
    ("QPSK 1/2", 32208, 1.0),
    ("QPSK 3/5", 38688, 2.23),
    ("QPSK 2/3", 43040, 3.1),
    ("QPSK 3/4", 48408, 4.03),
    ("QPSK 4/5", 51648, 4.68),
    ("QPSK 5/6", 53840, 5.18),
    ("QPSK 8/9", 57472, 6.2),
    ("QPSK 9/10", 58192, 6.42),
    ("8PSK 3/5", 38688, 5.5),
    ("8PSK 2/3", 43040, 6.62),
    ("8PSK 3/4", 48408, 7.91),
    ("8PSK 5/6", 53840, 9.35),
    ("8PSK 8/9", 57472, 10.69),
    ("8PSK 9/10", 58192, 10.98),
    ("16APSK 2/3", 43040, 8.97),
    ("16APSK 3/4", 48408, 10.21),
    ("16APSK 4/5", 51648, 11.03),
    ("16APSK 5/6", 53840, 11.61),
    ("16APSK 8/9", 57472, 12.89),
    ("16APSK 9/10", 58192, 13.13),
    ("32APSK 3/4", 48408, 12.73),
    ("32APSK 4/5", 51648, 13.64),
    ("32APSK 5/6", 53840, 14.28),
    ("32APSK 8/9", 57472, 15.69),
    ("32APSK 9/10", 58192, 16.05),
)
S2X = (
    ("QPSK 2/9", 14208, -2.85),
    ("QPSK 13/45", 18528, -2.03),
    ("QPSK 9/20", 28968, 0.22),
    ("QPSK 11/20", 35448, 1.45),
    ("8APSK 5/9-L", 35808, 4.73),
    ("8APSK 26/45-L", 37248, 5.13),
    ("8PSK 23/36", 41208, 6.12),
    ("8PSK 25/36", 44808, 7.02),
    ("8PSK 13/18", 46608, 7.49),
    ("16APSK 1/2-L", 32208, 5.97),
    ("16APSK 8/15-L", 34368, 6.55),
    ("16APSK 5/9-L", 35808, 6.84),
    ("16APSK 26/45", 37248, 7.51),
    ("16APSK 3/5", 38688, 7.8),
    ("16APSK 3/5-L", 38688, 7.41),
    ("16APSK 28/45", 40128, 8.1),
    ("16APSK 23/36", 41208, 8.38),
    ("16APSK 2/3-L", 43008, 8.43),
    ("16APSK 25/36", 44808, 9.27),
    ("16APSK 13/18", 46608, 9.71),
    ("16APSK 7/9", 50208, 10.65),
    ("16APSK 77/90", 55248, 11.99),
    ("32APSK 2/3-L", 43040, 11.1),
    ("32APSK 32/45", 45888, 11.75),
    ("32APSK 11/15", 47328, 12.17),
    ("32APSK 7/9", 50208, 13.05),
    ("64APSK 32/45-L", 45888, 13.98),
    ("64APSK 11/15", 47328, 14.81),
    ("64APSK 7/9", 50208, 15.47),
    ("64APSK 4/5", 51648, 15.87),
    ("64APSK 5/6", 53840, 16.55),
    ("128APSK 3/4", 48408, 17.73),
    ("128APSK 7/9", 50208, 18.53),
    ("256APSK 29/45-L", 41568, 16.98),
    ("256APSK 2/3-L", 43008, 17.24),
    ("256APSK 31/45-L", 44448, 18.1),
    ("256APSK 32/45", 45888, 18.59),
    ("256APSK 11/15-L", 47328, 18.84),
    ("256APSK 3/4", 48408, 19.57),
)


def efficiency(name: str, block_size: int) -> float:
    """User bits per symbol, without pilots. A frame is whole slots, and one more for its header."""
    points = 4 if name.startswith("Q") else int(re.findall(r"\d+", name)[0])
    slots = math.ceil(_FRAME / math.log2(points) / _SLOT)
    return (block_size - _BASEBAND_HEADER) / _OWN_LENGTHS.get(name, _SLOT * (slots + 1))
