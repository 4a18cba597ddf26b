"""State that Python builds and compiled code works on, declared once by its annotations.

To compiled code a struct is one address, and an array is an address and a shape.
"""

import types
import typing
import weakref
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np

# Further numbers fix the shape, and put the array inside its struct: Annotated[Floats, 16].
Floats = Annotated[np.ndarray, np.float32, 1]
Floats2D = Annotated[np.ndarray, np.float32, 2]
Floats3D = Annotated[np.ndarray, np.float32, 3]
Doubles = Annotated[np.ndarray, np.float64, 1]
Doubles2D = Annotated[np.ndarray, np.float64, 2]
Ints = Annotated[np.ndarray, np.int64, 1]
Ints2D = Annotated[np.ndarray, np.int64, 2]
SmallInts = Annotated[np.ndarray, np.int32, 1]
SmallInts2D = Annotated[np.ndarray, np.int32, 2]

_NUMBERS = {int: np.int64, float: np.float64, bool: np.bool_}
_CACHE_LINE = 64
_by_address: weakref.WeakValueDictionary[int, "Struct"] = weakref.WeakValueDictionary()


def aligned(*shape: int) -> np.ndarray:
    """float32 zeros that start on a cache line; lanes that straddle two load at half speed."""
    size = 1
    for length in shape:
        size *= int(length)
    memory = np.empty(size + _CACHE_LINE // 4, np.float32)
    memory.fill(0)  # Or the audio thread would have to fault its pages in.
    skip = -memory.ctypes.data % _CACHE_LINE // 4
    return memory[skip : skip + size].reshape(shape)


class Layout(NamedTuple):
    """What an annotation declares. Without `holds_rows`, a struct is held by its address."""

    element: Any  # A NumPy scalar type, or a kind of struct.
    dimensions: int = 0
    shape: tuple[int, ...] = ()
    holds_rows: bool = False

    @classmethod
    def of(cls, annotation: Any) -> "Layout":
        origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
        if origin is Annotated:
            return cls(parts[1], parts[2], parts[3:], issubclass(parts[1], Struct))
        if origin in (list, types.UnionType):
            return cls(parts[0], int(origin is list))
        return cls(_NUMBERS.get(annotation, annotation))

    @property
    def is_linked(self) -> bool:
        return issubclass(self.element, Struct) and not self.holds_rows

    @property
    def element_dtype(self) -> np.dtype:
        return np.dtype(np.int64 if self.is_linked else self.element)

    @property
    def dtype(self) -> np.dtype:
        """As a field."""
        if self.dimensions and not self.shape:
            return np.dtype((np.int64, 1 + self.dimensions))
        return np.dtype((self.element_dtype, self.shape))

    def words(self, array: np.ndarray) -> tuple[int, ...]:
        """Its address and shape. Compiled code checks nothing, so this does."""
        wanted = self.element_dtype, self.dimensions, True
        if (found := (array.dtype, array.ndim, array.flags.c_contiguous)) != wanted:
            raise TypeError(f"an array's type, dimensions and contiguity are {found}, not {wanted}")
        return array.ctypes.data, *array.shape


class _Field:
    def __init__(self, name: str, layout: Layout) -> None:
        self._name, self._layout, self._is_linked = name, layout, layout.is_linked

    def __get__(self, struct: "Struct | None", _: type) -> Any:
        if struct is None:
            return self
        if self._layout.dimensions:
            return (struct._row if self._layout.shape else struct._held)[self._name]
        value = struct._row[self._name].item()
        return _by_address.get(value) if self._is_linked else value

    def __set__(self, struct: "Struct", value: Any) -> None:
        name, layout = self._name, self._layout
        if layout.dimensions and not layout.shape:
            struct._held[name] = value
            if self._is_linked:
                value = np.array([part.address for part in value], np.int64)
                struct._held[f"{name} addresses"] = value
            value = layout.words(value)
        elif self._is_linked:
            struct._held[name], value = value, value.address if value else 0
        struct._row[name] = value


class Struct:
    """Fields start as zero. It keeps alive whatever Python puts in them.

    Attributes that are not annotated on the class are Python's alone. An array of `dtype` is a
    table, whose rows compiled code takes as structs: Annotated[np.ndarray, ROW, 1].
    """

    dtype: ClassVar[np.dtype]
    layouts: ClassVar[dict[str, Layout]]

    def __init_subclass__(cls) -> None:
        hints = typing.get_type_hints(cls, include_extras=True)
        cls.layouts = {n: Layout.of(h) for n, h in hints.items() if n not in Struct.__annotations__}
        cls.dtype = np.dtype([(n, layout.dtype) for n, layout in cls.layouts.items()], align=True)
        for name, layout in cls.layouts.items():
            setattr(cls, name, _Field(name, layout))

    def __new__(cls, *_: Any, **__: Any) -> typing.Self:
        struct = super().__new__(cls)
        struct._held = {}
        struct.move_to(bytearray(cls.dtype.itemsize))
        return struct

    def __init__(self, **fields: Any) -> None:
        self._held: dict[str, Any]
        for name, value in fields.items():
            setattr(self, name, value)

    def move_to(self, memory: Any) -> None:
        """Takes `memory`, and what is in it, for its own."""
        self.bytes = np.frombuffer(memory, np.uint8)
        self._as_table = self.bytes.view(self.dtype)  # Of one row, which can be set all at once.
        self._row, self.address = self._as_table[0], self.bytes.ctypes.data
        _by_address[self.address] = self
