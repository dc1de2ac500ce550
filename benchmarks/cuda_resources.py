"""Prints what each CUDA kernel takes on each architecture, as NVRTC reports it. It needs no GPU."""

from benchmarks.table import header, row
from gpu_kernels.cuda.program import cuda_source, find_kernels
from gpu_kernels.cuda.resources import ARCHITECTURES, measure


def main() -> None:
    source = cuda_source()
    reports = [measure(source, architecture) for architecture in ARCHITECTURES]
    registers = [f"Registers, sm_{architecture}" for architecture in ARCHITECTURES]
    titles = ["Kernel", *registers, "Shared bytes", "Local bytes"]
    header(*titles)
    for kernel in find_kernels(source):
        used = [report[kernel] for report in reports]
        row(
            f"`{kernel}`",
            *(each.registers for each in used),
            max(each.shared_bytes for each in used),
            max(each.stack_bytes for each in used),
        )


if __name__ == "__main__":
    main()
