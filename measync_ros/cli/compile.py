"""`measync compile`."""


def compile() -> None:
    """Compile the solver and the scan matcher now, so that no later start waits for that."""
    print(
        "Compiling the kernels that are not yet cached, which takes up to two minutes", flush=True
    )
    from measync_ros.pipeline.warm_up import compile_all

    compile_all(lambda part: print(f"Compiling {part}", flush=True))
    print("The kernels are compiled")
