"""The ``srot-color`` command."""

import argparse
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from ..geometry import runtime_info
from ..metrics import sparsity
from .arguments import parse_arguments
from .transfer import ColorTransfer

if TYPE_CHECKING:
    from .picture import Picture

_POOLED_PIXELS = 2**16  # from each image that shares a table


class _Failure(Exception):
    """An error that is ready to be shown."""


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = parse_arguments(argv)
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    try:
        return _Job(arguments).run()
    except (_Failure, ImportError) as error:
        _complain(error)
        return 1
    except KeyboardInterrupt:
        _complain("interrupted")
        return 130


def _complain(message: object) -> None:
    print("srot-color:", " ".join(str(message).splitlines()), file=sys.stderr)


@contextmanager
def _about(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, MemoryError) as error:
        cause = "out of memory" if isinstance(error, MemoryError) else error
        raise _Failure(f"{path}: {getattr(error, 'strerror', None) or cause}") from error


class _Job:
    def __init__(self, arguments: argparse.Namespace) -> None:
        from . import files  # which needs the image extra, while --help does not

        self.files, self.arguments = files, arguments
        output = Path(arguments.output)
        self.folder = None
        if len(arguments.images) > 1 or output.is_dir() or arguments.output.endswith(("/", os.sep)):
            self.folder = output
        self.outputs = [output / path.name if self.folder else output for path in arguments.images]

    def run(self) -> int:
        arguments = self.arguments
        self._check_outputs()
        reference = self._read(arguments.reference)
        with _about(arguments.reference):
            if not reference.pixels[..., 3:].any() and reference.pixels.shape[2] == 4:
                raise ValueError("every pixel is transparent")
        shared = None
        if arguments.cube and len(arguments.images) > 1:
            shared = self._fit(self._pooled(), reference, arguments.images[0])
        status = 0
        for number, (path, output) in enumerate(zip(arguments.images, self.outputs, strict=True)):
            self._say(f"[{number + 1}/{len(self.outputs)}] {path} -> {output}")
            try:
                model = self._recolor(path, output, reference, shared)
            except _Failure as failure:
                _complain(failure)
                status = 1
        if arguments.cube and (shared or not status):
            with _about(arguments.cube):
                (shared or model).to_cube(arguments.cube)
        return status

    def _check_outputs(self) -> None:
        """Refuse, before any work, whatever would lose a file or could not be written."""
        inputs = [
            path
            for path in [*self.arguments.images, self.arguments.reference]
            if os.path.exists(path)
        ]
        taken = {(info.st_dev, info.st_ino) for info in map(os.stat, inputs)}
        names = set()
        if self.folder and not self.folder.is_dir():
            with _about(self.folder):
                if self.folder.exists() or self.folder.suffix.lower() in self.files.FORMATS:
                    raise ValueError("several images need a folder as the output")
        for path in [*self.outputs, *filter(None, [self.arguments.cube])]:
            with _about(path):
                if path is not self.arguments.cube:
                    self.files.file_format(path)
                if path.exists() and (path.stat().st_dev, path.stat().st_ino) in taken:
                    raise ValueError("this output is also an input; choose another name")
                if (name := os.path.realpath(path).casefold()) in names:
                    raise ValueError("two outputs would have this name")
                if path.parent != self.folder and not path.parent.is_dir():
                    raise ValueError(f"there is no folder {path.parent}")
                names.add(name)
        if self.folder:
            with _about(self.folder):
                self.folder.mkdir(parents=True, exist_ok=True)

    def _read(self, path: Path) -> "Picture":
        with _about(path):
            return self.files.read_picture(path)

    def _pooled(self) -> "Picture":
        """Opaque pixels of all the images, in the first one's profile."""
        rng, parts = np.random.default_rng(self.arguments.seed), []
        for path in self.arguments.images:
            self._say(f"sampling {path}")
            picture = self._read(path)
            pixels = picture.pixels.reshape(-1, picture.pixels.shape[2])
            drawn = pixels[rng.integers(len(pixels), size=_POOLED_PIXELS)]
            drawn = drawn[(drawn[:, 3:] > 0).all(axis=1), None, :3]
            parts.append(picture._replace(pixels=drawn).at_depth(np.uint16))
        return parts[0]._replace(pixels=np.concatenate([part.pixels for part in parts]))

    def _fit(self, picture: "Picture", reference: "Picture", path: Path) -> ColorTransfer:
        arguments, started = self.arguments, perf_counter()
        model = ColorTransfer(
            arguments.lam,
            n_colors=arguments.colors,
            strength=arguments.strength,
            random_state=arguments.seed,
        )
        with _about(path):
            model.fit(picture.pixels, reference.in_profile(picture.profile).pixels)
        if arguments.verbose and (result := model.transport_.result_):
            zeros = sparsity(result.plan)
            self._say(
                f"fitted in {perf_counter() - started:.2f} s; gap {result.gap:.1e} at value "
                f"{result.value:.4g}; sparsity {zeros:.2%}; "
                f"instruction set {runtime_info()['instruction_set']}"
            )
        return model

    def _recolor(
        self, path: Path, output: Path, reference: "Picture", shared: ColorTransfer | None
    ) -> ColorTransfer:
        picture = self._read(path)
        model = shared or self._fit(picture, reference, path)
        with _about(output):
            self.files.write_picture(
                output, picture._replace(pixels=model.transform(picture.pixels))
            )
        return model

    def _say(self, text: str) -> None:
        if not self.arguments.quiet:
            encoding = sys.stdout.encoding or "utf-8"
            print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
