"""The commands of `lsv`: each is a module with `run(options) -> Exit`, imported only when it is called."""
