"""An NI gRPC Device Server on loopback, so that the real nidaqmx code runs."""

import re
import threading
import zlib
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from nidaqmx._stubs import nidaqmx_pb2 as messages
from nidaqmx.error_codes import DAQmxErrors as Code

from hiltest.sim.ports import Emulator, Firing, Wiring

from ..loopback import HOST
from .chassis import Chassis, Refusal
from .service import Service
from .session import MESSAGE_LIMITS


class NiDaqmxEmulator(Emulator):
    """A chassis: Dev1 is a PXIe-6738, Dev2 and Dev3 are PXIe-6366, Dev4 is a PXIe-6363.

    Serial numbers are 32-bit here, so only SIM with eight hex digits comes back unchanged.
    """

    def __init__(self, name: str, wiring: Wiring, options: Mapping[str, Any], serial: str) -> None:
        super().__init__(name, wiring, options, serial)
        exact = re.fullmatch("SIM([0-9A-F]{8})", serial)
        number = int(exact[1], 16) if exact else zlib.crc32(serial.encode())
        self.chassis = Chassis()
        self._service = Service(self.chassis, name, wiring, options, number)
        self._server: Any = None

    def start(self) -> str:
        methods = {
            name: grpc.unary_unary_rpc_method_handler(
                self._handler(name, method), getattr(messages, f"{name}Request").FromString
            )
            for name, method in self._service.methods().items()
        }
        self._threads = ThreadPoolExecutor(8, f"{self.name} emulator")
        self._server = grpc.server(
            self._threads,
            [grpc.method_handlers_generic_handler("nidaqmx_grpc.NiDAQmx", methods)],
            options=[*MESSAGE_LIMITS, ("grpc.so_reuseport", 0)],
        )
        port = self._server.add_insecure_port(f"{HOST}:0")
        self._server.start()
        return f"grpc://{HOST}:{port}"

    def stop(self) -> None:
        server, self._server = self._server, None
        if server is not None:
            server.stop(None).wait(5)
            self._threads.shutdown()

    def live(self) -> bool:
        return self._service.live()

    def record(self, firing: Firing) -> None:
        self._service.record(firing)

    def _handler(self, name: str, method: Callable[[Any], Any]) -> Callable[[Any, Any], bytes]:
        response = getattr(messages, f"{name}Response")

        def handle(request: Any, context: Any) -> bytes:
            fault = self.faults.next()
            if fault == "dropped":
                context.abort(grpc.StatusCode.UNAVAILABLE, "Connection reset by peer")
            if fault == "timeout":
                _outwait(context)
            try:
                if fault == "error":
                    raise Refusal(Code.PAL_SOFTWARE_FAULT)
                if fault == "overflow" and not self._service.overrun():
                    raise Refusal(Code.PAL_MEMORY_FULL)
                reply = method(request)
            except Refusal as refusal:
                # A negative status in the reply would be ignored by StartTask.
                context.set_trailing_metadata([("ni-error", str(refusal.code))])
                context.abort(grpc.StatusCode.UNKNOWN, str(refusal))
            if fault == "late-reply":
                _outwait(context)
            if isinstance(reply, bytes):
                return reply
            return bytes(response(**(reply or {})).SerializeToString())

        return handle


def _outwait(context: Any) -> None:
    """Hold a call until its client has given up."""
    ended = threading.Event()
    if context.add_callback(ended.set):
        ended.wait()
    context.abort(grpc.StatusCode.DEADLINE_EXCEEDED, "Deadline Exceeded")
