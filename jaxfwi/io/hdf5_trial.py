"""A script that reads all of an HDF5 file, to show that doing so ends. It imports nothing of ours, to start quickly."""

import sys


def _read_all(path: str) -> None:
    import h5py

    with h5py.File(path, "r", locking=False) as file:  # a shared disk may have no locks
        names = ["/"]
        file.visit(names.append)
        for item in map(file.get, names):
            list(item.attrs.values())
            if isinstance(item, h5py.Dataset):
                if item.external or item.is_virtual:
                    raise ValueError("it refers to other files")
                if item.dtype.hasobject:  # text lies in a heap, which has no checksum
                    item[()]
                elif item.chunks:
                    item.id.get_num_chunks()


if __name__ == "__main__":
    _read_all(sys.argv[1])
