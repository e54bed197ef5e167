"""Sizes past which input is refused. All are well above real use; docs/limits.md lists them."""

MAX_ARRAY_SENSORS = 256
MAX_CHANNELS = 1024
MAX_VECTOR_LENGTH = 100_000
MAX_RANK = 128
MAX_BASIS_ENTRIES = 2_000_000
MAX_FULL_MATRIX_SENSORS = 4096
MAX_SOUND_RATE = 1_000_000.0
MAX_IQ_RATE = 100_000_000.0
MAX_TICK_VALUES = 2**24
MAX_FRAME_BYTES = 2**26
MAX_TEXT_BYTES = 2**20
MAX_TABLE_BYTES = 2**28
# The span of a table's times. A later time can only be a stamp.
MAX_TABLE_S = 1e6
MAX_BEACONS = 32
MAX_CARRIER_HZ = 1e12
MAX_KRAKEN_BYTES = 2**27
MAX_BEAMS = 16
LEAST_DELAY_S = 0.08
MAX_RESPONSE_VALUES = 2**25
MAX_RESPONSE_BYTES = 2**28
MAX_MEASURED_SENSORS = 64
# The bands of a machine's `spectrum` in a map. Changing them changes the map's format.
SPECTRUM_EDGES_HZ = tuple(250.0 + 500.0 * band for band in range(16))
