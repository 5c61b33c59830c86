"""A stand-in for CUDA. Its tensors say cuda:0, compute on the CPU, and raise where CUDA would.

It runs Lightning's GPU accelerator, CUDA's autocast, the gradient scaler and backward passes. It cannot show NCCL,
cuDNN, fused attention, pinned memory, torch.compile, a lack of memory, tensors moved in other threads, or speed.
It rests on torch's private interfaces, and patches them for good: use it in a process of its own.
"""

from collections import Counter
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import reduce
from types import SimpleNamespace

import lightning  # noqa: F401  # it must be imported before CUDA seems to be there
import timm
import torch
import torch.utils.backend_registration
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map, tree_map_only

CPU = torch.device("cpu")
GPU = torch.device("cuda", 0)
_PRIVATE_NAMES = (
    "_C._ensureCUDADeviceGuardSet",
    "_C._set_only_lift_cpu_tensors",
    "_C._cuda_clearCublasWorkspaces",  # only a build for CUDA has it
    "utils.backend_registration._setup_privateuseone_for_python_backend",
    "ops.aten.add.Tensor._can_decompose",
)
aten = torch.ops.aten
_INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
_SYNCING = {aten._local_scalar_dense, aten.nonzero, aten.equal}
_PRODUCTS = {aten.mm, aten.addmm, aten.bmm}


@dataclass
class Card:
    """What the stand-in is, and what it has been asked to do."""

    memory: float = 16e9
    seed: int = 0  # all the state that its generator has
    counts: Counter = field(default_factory=Counter)  # of "kernels", and of "syncs" of the host
    fp32_precisions: set = field(default_factory=set)  # under which convolutions and products in fp32 have run
    in_backward: bool = False


card = Card()


def misfit():
    """Why the stand-in cannot run on this torch, or None if it can."""
    if torch.cuda.is_available():
        return "this machine has a real card, on which `make gpu-check` does better"
    for name in _PRIVATE_NAMES:
        if reduce(lambda owner, part: getattr(owner, part, None), name.split("."), torch) is None:
            return f"the stand-in for CUDA needs torch.{name}, which torch {torch.__version__} lacks"
    return None


def _is_gradient():
    """A checkpoint's second forward pass runs within the backward pass, with gradients on."""
    return card.in_backward and not torch.is_grad_enabled()


class OnGpu(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl
    device = property(lambda self: GPU)

    def __new__(cls, real):
        device = CPU if _is_gradient() else GPU  # see `_backward`
        with torch.inference_mode(real.is_inference()):
            self = torch.Tensor._make_wrapper_subclass(
                cls, real.shape, real.stride(), real.storage_offset(), dtype=real.dtype, device=device
            )
        self.values_on_cpu = real
        return self

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return _run(func, args, kwargs or {})

    def __repr__(self):
        return f"OnGpu({self.values_on_cpu!r})"

    def __format__(self, spec):
        return format(self.values_on_cpu, spec)

    def __reduce_ex__(self, protocol):
        return self.values_on_cpu.__reduce_ex__(protocol)

    def __deepcopy__(self, memo):
        copy = OnGpu(self.values_on_cpu.clone()).requires_grad_(self.requires_grad)
        if getattr(self, "_is_param", False):
            copy._is_param = True
        return copy

    def tolist(self):
        card.counts["syncs"] += 1
        return self.values_on_cpu.tolist()

    def numpy(self, *, force=False):
        if not force:
            raise TypeError("can't convert cuda:0 device type tensor to numpy. Use Tensor.cpu() first.")
        card.counts["syncs"] += 1
        return self.values_on_cpu.numpy(force=True)


def _unwrapped(value):
    return value.values_on_cpu if isinstance(value, OnGpu) else value


def _leaves(loss):
    seen = set()
    nodes = [loss.grad_fn]
    while nodes:
        node = nodes.pop()
        if node is not None and node not in seen:
            seen.add(node)
            nodes += [following for following, _ in node.next_functions]
    return [node.variable for node in seen if hasattr(node, "variable")]


def _backward(self, *args, usual=torch.Tensor.backward, **kwargs):
    """Autograd wants streams for gradients on CUDA. So they say CPU on their way, and CUDA again at the leaves."""
    if not isinstance(self, OnGpu):
        return usual(self, *args, **kwargs)
    leaves = _leaves(self)
    card.in_backward = True
    try:
        with torch.no_grad():
            usual(self, torch.ones(self.shape, dtype=self.dtype))
    finally:
        card.in_backward = False
    for leaf in leaves:
        if isinstance(leaf, OnGpu) and leaf.grad is not None:
            leaf.grad = OnGpu(_unwrapped(leaf.grad))


def _check_one_device(func, args, tensors):
    """CUDA takes indices and scalars from the CPU, and nothing else."""
    operator = func.overloadpacket
    if operator in _INDEXING:
        if not isinstance(args[0], OnGpu):
            raise RuntimeError("indices should be either on cpu or on the same device as the indexed tensor (cpu)")
        tensors = [value for value in args[2:] if isinstance(value, torch.Tensor)]
    takes_scalars = operator not in (aten.cat, aten.stack)
    reads_from_cpu = any(not isinstance(value, OnGpu) and (value.ndim or not takes_scalars) for value in tensors)
    writes_to_cpu = func._schema.is_mutable and isinstance(args[0], torch.Tensor) and not isinstance(args[0], OnGpu)
    if reads_from_cpu or writes_to_cpu:
        raise RuntimeError(f"Expected all tensors to be on the same device, but found cuda:0 and cpu! ({func})")


def _count(func, args, stays):
    operator = func.overloadpacket
    if operator in _SYNCING or not stays or (operator is aten.copy_ and not isinstance(args[0], OnGpu)):
        card.counts["syncs"] += 1
    elif not func.is_view:
        card.counts["kernels"] += 1
    if operator is aten.convolution and args[0].dtype == torch.float32:
        card.fp32_precisions.add(torch.backends.cudnn.conv.fp32_precision)
    if operator in _PRODUCTS and args[0].dtype == torch.float32:
        card.fp32_precisions.add(torch.backends.cuda.matmul.fp32_precision)


def _run(func, args, kwargs):
    tensors = [value for value in tree_leaves((args, kwargs)) if isinstance(value, torch.Tensor)]
    wrappers = {id(value.values_on_cpu): value for value in tensors if isinstance(value, OnGpu)}
    target = kwargs.get("device")
    names_gpu = any(isinstance(value, torch.device) and value.type == "cuda" for value in (*args, target))
    if not wrappers and not names_gpu:
        return func(*args, **kwargs)
    if func._can_decompose():  # under inference_mode, composite operators arrive whole
        with _Mode():
            return func.decompose(*args, **kwargs)

    if wrappers and not _is_gradient() and func.overloadpacket not in (aten.copy_, aten._to_copy):
        _check_one_device(func, args, tensors)
    if kwargs.get("generator") is not None:
        raise RuntimeError("Expected a 'cuda' device type for generator but found 'cpu'")
    stays = bool(wrappers) if target is None else target.type == "cuda"
    _count(func, args, stays)

    real_args, real_kwargs = tree_map(_unwrapped, (args, kwargs))
    result = func(*real_args, **real_kwargs | ({} if target is None else {"device": CPU}))
    if func.overloadpacket is aten.copy_:
        return args[0]
    if not stays:
        return result
    return tree_map(lambda value: _wrapped(value, wrappers if func._schema.is_mutable else {}), result)


def _wrapped(value, changed_in_place):
    if not isinstance(value, torch.Tensor):
        return value
    wrapper = changed_in_place.get(id(value))
    if wrapper is None:
        return OnGpu(value)
    if wrapper.shape != value.shape or wrapper.stride() != value.stride():  # as after squeeze_
        with torch._C._DisableTorchDispatch(), torch.no_grad():
            wrapper.data = OnGpu(value)
    return wrapper


class _Mode(TorchDispatchMode):
    """It sees every operator, so that it catches those that make a tensor on the card."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if types or "device" in kwargs or torch.device in map(type, args):
            return _run(func, args, kwargs)
        return func(*args, **kwargs)


def _nothing(*args, **kwargs):
    pass


def _seed(seed):
    card.seed = int(seed)


def _load(file, map_location=None, usual=torch.load, **options):
    """A storage cannot lie on the stand-in, so its tensors move there once they are loaded."""
    if not str(map_location).startswith("cuda"):
        return usual(file, map_location, **options)
    return tree_map_only(torch.Tensor, OnGpu, usual(file, CPU, **options))


def _patch_cuda(bf16):
    patches = dict.fromkeys(["_lazy_init", "set_device", "synchronize", "empty_cache"], _nothing)
    patches |= {
        "is_available": lambda: True,
        "device_count": lambda: 1,
        "current_device": lambda: 0,
        "device": lambda *_: nullcontext(),
        "is_current_stream_capturing": lambda: False,
        "is_bf16_supported": lambda including_emulation=True: bf16,
        "get_device_capability": lambda *_: (8, 0) if bf16 else (7, 5),
        "get_device_name": lambda *_: "a stand-in for CUDA",
        "get_device_properties": lambda *_: SimpleNamespace(total_memory=card.memory),
        "manual_seed": _seed,
        "manual_seed_all": _seed,
        "get_rng_state": lambda *_: torch.tensor([card.seed]),
        "set_rng_state": lambda state, *_: _seed(state),
        "get_rng_state_all": lambda: [torch.tensor([card.seed])],
        "set_rng_state_all": lambda states: _seed(states[0]),
    }
    for name, patch in patches.items():
        setattr(torch.cuda, name, patch)
    torch._C._cuda_clearCublasWorkspaces = _nothing


@contextmanager
def cuda(bf16=True):
    """Inside this block, this thread seems to have one card. It gives the `Card`."""
    _patch_cuda(bf16)
    timm.layers.set_fused_attn(False)  # choosing a kernel for attention asks the driver
    torch.backends.cudnn.enabled = False
    torch.accelerator.is_available = lambda: False  # so that no loader pins memory
    torch.accelerator.current_accelerator = _nothing
    torch.Tensor.pin_memory = lambda self, *_: self
    torch.Tensor.is_pinned = lambda self, *_: False
    torch.Tensor.backward = _backward
    torch.load = _load
    torch._C._ensureCUDADeviceGuardSet()
    torch._C._set_only_lift_cpu_tensors(True)
    torch.__future__.set_overwrite_module_params_on_conversion(True)
    # Autograd asks "the accelerator" for its streams. An empty backend takes that role from CUDA.
    torch.utils.backend_registration._setup_privateuseone_for_python_backend("decoy")
    with torch.autograd.set_multithreading_enabled(False), _Mode():
        yield card
