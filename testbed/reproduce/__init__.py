"""`cdnbed reproduce`: each paper is a module or sub-package here that registers in `PAPERS`."""
