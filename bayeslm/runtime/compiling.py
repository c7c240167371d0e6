"""``jax.jit`` in double precision, with programs that compile quickly and are kept between runs.

`quick_jit` makes a `Program` for each set of shapes. Programs stay in memory while there is room,
and in the `cache` between runs. There each is named by a fingerprint of all that its machine code
depends on: the function, the shapes, this package's source, the libraries and the processor.

JAX has a cache of its own, but it is a setting of the whole process, and saves only the compiling.
This one leaves the user's JAX code alone, and saves the tracing too.
"""

import functools
import gc
import hashlib
import inspect
import io
import os
import pickle
import platform
import sys
import threading
import zlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from bayeslm._version import __version__
from bayeslm.runtime import cache
from bayeslm.runtime.machine import note_start

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy")
# Code from these cannot change unless the fingerprint does.
_TRACKED_MODULES = {"bayeslm", *_LIBRARIES, *sys.stdlib_module_names}

# Read at import: by the first use, the files may be newer than the code that is running.
_SOURCE_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
).hexdigest()

_MOST_PROGRAMS = 200
_LONGEST_UNOPTIMISED = 5000  # values
_CPU_OPTIONS: dict[str, Any] = {
    # Where XLA still has its older emitters, they compile the sampler in half the time.
    "xla_cpu_use_fusion_emitters": False,
    # Each of our threads has a core, and the operations are too small to share out further.
    "xla_cpu_multi_thread_eigen": False,
    # jaxlib 0.10.2 gives wrong sums from row 16,384 on when it hands a reduction to the YNNPACK
    # library, fused with a matrix product (jax-ml/jax#39103). Lone products are right, and faster.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}

_programs: OrderedDict[Hashable, "Program"] = OrderedDict()
_lock = threading.Lock()
_jax_cache_folder: str | None = None
_SHAPES_ONLY = ContextVar("shapes_only", default=False)
_OPTIMISED = ContextVar("optimised", default=True)


def default_device() -> Any:
    """The device that this thread was told to use, or else the CPU, if JAX may use that.

    JAX would take a GPU, on which most of the methods' loops over time are many times slower.
    """
    config: Any = jax.config
    has_cpu = "cpu" in (config.jax_platforms or "cpu")
    return config.jax_default_device or ("cpu" if has_cpu else None)


@contextmanager
def float64() -> Iterator[None]:
    """Compute in float64 on the `default_device`, with NumPy's promotion rules. Also a decorator.

    The settings are per thread, so a worker thread enters this itself. Arrays that leave the
    block fall back to float32 at their next use: convert them to NumPy first.
    """
    note_start()
    with (
        jax.enable_x64(True),
        jax.default_device(default_device()),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def quick_jit(
    function: Callable,
    static: tuple[str, ...] = (),
    identity: Hashable = None,
    whole_loops: bool = False,
) -> Callable:
    """Jit a function, and keep its programs between runs. Inside other jitted code it is inlined.

    A closure is kept only if it has an ``identity``: all that it closes over. Importing starts no
    JAX back end, as nothing runs before the first call. ``whole_loops`` suits a function whose
    loops hold many tiny operations: on a CPU each such loop becomes one piece of machine code.
    """
    parameters = list(inspect.signature(function).parameters)
    static_places = {parameters.index(name) for name in static}

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        static_args = {k: x for k, x in enumerate(args) if k in static_places}
        static_kwargs = {name: x for name, x in kwargs.items() if name in static}
        array_args = [None if k in static_args else x for k, x in enumerate(args)]
        array_kwargs = {name: x for name, x in kwargs.items() if name not in static}
        leaves, tree = jax.tree.flatten((array_args, array_kwargs))
        if jax.config.jax_disable_jit or any(isinstance(x, jax.core.Tracer) for x in leaves):  # type: ignore[attr-defined]
            return function(*args, **kwargs)

        def of_leaves(*leaves: Any) -> Any:
            given, named = jax.tree.unflatten(tree, leaves)
            given = [static_args.get(k, x) for k, x in enumerate(given)]
            return function(*given, **named, **static_kwargs)

        def make() -> Program:
            of_leaves.__name__ = function.__name__  # for JAX's logs and profiles
            options = _compiler_options(device, _OPTIMISED.get(), whole_loops)
            return Program(of_leaves, _fingerprint(description, device), device, options)

        fixed, device = (*static_args.items(), *static_kwargs.items()), _device_of(leaves)
        types = tuple(map(_type_of, leaves))
        description = identity or function, fixed, tree, types, _OPTIMISED.get()
        program = _program_for((description, device, jax.config.jax_enable_x64), make)  # type: ignore[attr-defined]
        if _SHAPES_ONLY.get():
            return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), program.shapes(leaves))
        return program(leaves)

    return call


@contextmanager
def blank_results() -> Iterator[None]:
    """In this block, `quick_jit` functions compile nothing, and give zeros of the right shapes."""
    token = _SHAPES_ONLY.set(True)
    try:
        yield
    finally:
        _SHAPES_ONLY.reset(token)


@contextmanager
def run_once_on(length: int) -> Iterator[None]:
    """A block whose programs each run about once, on a series of this length.

    On a short series they are not optimised. That halves the compiling, which is most of the wait.
    """
    token = _OPTIMISED.set(length > _LONGEST_UNOPTIMISED)
    try:
        yield
    finally:
        _OPTIMISED.reset(token)


def cache_of_jax() -> str | None:
    """The folder of JAX's own cache, if the user has ever turned that on. It then serves us too."""
    global _jax_cache_folder
    _jax_cache_folder = jax.config.jax_compilation_cache_dir or _jax_cache_folder  # type: ignore[attr-defined]
    return _jax_cache_folder


class Program:
    """A function of arrays of fixed shapes on one device, under a ``name`` if it may be cached.

    However many threads ask, it is traced once and compiled once. The two steps have a lock each,
    so that a thread which needs only the shapes does not wait for another's compiling.
    """

    def __init__(self, function: Callable, name: str | None, device: Any, options: dict) -> None:
        self._function = jax.jit(function)
        self._name, self._device, self._options = name, device, options
        self._tracing, self._compiling = threading.Lock(), threading.Lock()
        self._traced: Any = None
        self._compiled: Any = None

    def shapes(self, arguments: Sequence) -> Any:
        """The shapes and types of the results, which take no compiling."""
        return self._stage(arguments).out_info

    def __call__(self, arguments: Sequence) -> Any:
        if self._compiled is None:
            with self._compiling:
                if (stage := self._stage(arguments)) is not self._compiled:
                    known = {key: x for key, x in self._options.items() if _is_known(key, x)}
                    compiled = stage.lower().compile(known)
                    # Before any thread runs it, as XLA cannot serialise a sort that has run.
                    self._save(compiled)
                    self._compiled, self._traced = compiled, None
        return self._compiled(*arguments)

    def _stage(self, arguments: Sequence) -> Any:
        """The compiled program if memory or the cache has it, and else the traced one."""
        with self._tracing:
            if found := self._traced or self._compiled:
                return found
            _forget_old_programs()
            self._compiled = self._load()
            self._traced = None if self._compiled else self._function.trace(*arguments)
            return self._compiled or self._traced

    def _load(self) -> Any:
        if not self._name or (entry := cache.read(self._name)) is None:
            return None
        with suppress(Exception):  # whatever is wrong with it, compiling will do
            code, inputs, outputs = pickle.loads(zlib.decompress(entry))
            return deserialize_and_load(code, inputs, outputs, self._device.client, [self._device])
        return None

    def _save(self, compiled: Any) -> None:
        # What came out of JAX's own cache is serialised without its machine code.
        if self._name and not cache_of_jax():
            with suppress(Exception):  # not every back end can serialise every program
                cache.write(self._name, zlib.compress(pickle.dumps(serialize(compiled)), 1))


def _type_of(leaf: Any) -> tuple:
    """What a compiled program fixes of an argument. Python's numbers are weakly typed."""
    if hasattr(leaf, "dtype"):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)
    return (), np.dtype(type(leaf)), not isinstance(leaf, bool)


def _device_of(leaves: list) -> Any:
    """The device that one of the arrays is tied to, or else this thread's default."""
    for leaf in leaves:
        if getattr(leaf, "committed", False):
            return leaf.device
    device = default_device()
    return device if isinstance(device, jax.Device) else jax.local_devices(backend=device)[0]


def _compiler_options(device: Any, optimised: bool, whole_loops: bool) -> dict[str, Any]:
    if device.platform != "cpu":
        return {}
    options = dict(_CPU_OPTIONS)
    if not optimised:
        options["xla_backend_optimization_level"] = 0
    if whole_loops:
        options["xla_backend_extra_options"] = "xla_cpu_small_while_loop_byte_threshold=1000000000"
    return options


@functools.cache
def _is_known(option: str, value: Any) -> bool:
    """Whether this XLA has the option: they come and go between releases."""
    try:
        jax.jit(lambda: 0).lower().compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _program_for(key: Hashable, make: Callable[[], Program]) -> Program:
    """The program that this process has under this key, or else a new one."""
    with _lock:
        if (found := _programs.get(key)) is None:
            found = _programs[key] = make()
        _programs.move_to_end(key)
        return found


def _forget_old_programs() -> None:
    """If there are too many, forget the half that was used longest ago."""
    if len(_programs) > _MOST_PROGRAMS or _short_of_mappings():
        with _lock:
            for key in list(_programs)[: len(_programs) // 2]:
                del _programs[key]
        gc.collect()


def _short_of_mappings() -> bool:
    """A sampler takes thousands of memory mappings, and XLA ends a process that has none left."""
    with suppress(OSError, ValueError):
        most = int(Path("/proc/sys/vm/max_map_count").read_text("ascii"))
        return Path("/proc/self/maps").read_bytes().count(b"\n") > min(most, 2**16) / 2
    return False


def _fingerprint(description: Any, device: Any) -> str | None:
    """A program's name in the cache. None if it holds outside code, which could change unseen."""
    settings = sorted(
        (name, value)
        for name, value in jax.config.values.items()
        if "cache" not in name and name != "jax_default_device"
    )
    target = device.platform, device.id, device.device_kind, device.client.platform_version
    around = _installation(), os.environ.get("XLA_FLAGS"), target, settings
    buffer = io.BytesIO()
    try:
        _PicklerByName(buffer).dump(description)
    except (pickle.PicklingError, TypeError, AttributeError):
        return None
    return hashlib.sha256(repr(around).encode() + buffer.getvalue()).hexdigest()


class _PicklerByName(pickle.Pickler):
    """Equal values give equal bytes, and a function is known by its name."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # no references to objects that were seen before

    def persistent_id(self, thing: Any) -> str | None:
        if not isinstance(thing, type | FunctionType):
            return None
        name = f"{thing.__module__}.{thing.__qualname__}"
        if "<" in name or name.partition(".")[0] not in _TRACKED_MODULES:
            raise pickle.PicklingError(name)
        return name


@functools.cache
def _installation() -> tuple:
    return __version__, _SOURCE_DIGEST, *map(version, _LIBRARIES), sys.version, _processor()


def _processor() -> tuple:
    """The processor's instruction sets: machines that share a home folder may differ in them."""
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text("utf-8", "replace").partition("\n\n")[0]
        if found := [x for x in first.splitlines() if x.startswith(("flags", "Features"))]:
            return platform.machine(), *found
    return platform.machine(), platform.processor(), platform.node()
