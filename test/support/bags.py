"""Bags as recorders write them, in every container."""

from aopit_ros.stream.messages import Messages

from .drivers import driver_messages, type_store

CONTAINERS = (
    "mcap",
    "sqlite3",
    "mcap+storage",
    "sqlite3+file",
    "mcap+message",
    "ros1",
    "ros1+bz2",
    "ros1+lz4",
)


def write_bag(path, store, entries, container="mcap"):
    """`entries` are (topic, time, message). Returns the bag's path."""
    from rosbags import rosbag1, rosbag2

    storage, _, compression = container.upper().partition("+")
    if storage == "ROS1":
        path = path.with_suffix(".bag")
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        writer, serialize = (
            rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage]),
            store.serialize_cdr,
        )
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
    connections = {}
    with writer:
        for topic, time, message in entries:
            if topic not in connections:
                connections[topic] = writer.add_connection(
                    f"/{topic}", message.__msgtype__, typestore=store
                )
            writer.write(connections[topic], time, serialize(message, message.__msgtype__))
    return path


def driver_entries(case, samples, start_ns, ros1=False):
    store = type_store(case[0], ros1)

    def classes(name):
        if ros1 and name == "std_msgs/msg/Header":
            return lambda **fields: store.types[name](seq=0, **fields)
        return store.types[name]

    return store, list(driver_messages(Messages(classes), *case, samples, 16000, start_ns))


def write_driver_bag(path, case, samples, start_ns=10**18, container="mcap"):
    return write_bag(
        path, *driver_entries(case, samples, start_ns, container.startswith("ros1")), container
    )
