"""The emulator: real nodes on a Mininet network, in namespaces of its own."""
