"""What the tests of cameras share: a small lens, its file, and a camera served on loopback."""

import io
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from PIL import Image

from shelftwin.core.intrinsics import Intrinsics

LENS = Intrinsics(480, 360, 480.0, 482.0, 246.0, 171.0, "plumb_bob", (-0.25, 0.1, 1e-3, -2e-3))


def write_camera_info(file, lens=LENS):
    file.write_text(
        f"image_width: {lens.width}\nimage_height: {lens.height}\n"
        f"camera_matrix: {{rows: 3, cols: 3, data: {lens.matrix.ravel().tolist()}}}\n"
        f"distortion_model: {lens.model}\n"
        f"distortion_coefficients: {{rows: 1, cols: 5, data: {list(lens.distortion)}}}\n"
    )
    return file


@contextmanager
def network_camera(take, frames=1):
    """The address of a camera that serves `take()`: as one picture, or as a Motion JPEG stream."""

    class Camera(BaseHTTPRequestHandler):
        def do_GET(self):
            if "missing" in self.path:
                return self.send_error(404)
            parts, kind = [jpeg() for _ in range(frames)], "image/jpeg"
            if frames > 1:
                head = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n"
                parts = [head % len(part) + part + b"\r\n" for part in parts]
                kind = "multipart/x-mixed-replace; boundary=frame"
            self.send_response(200)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(sum(map(len, parts))))
            self.end_headers()
            return self.wfile.write(b"".join(parts))

        def log_message(self, *_):
            pass

    def jpeg():
        Image.fromarray(take()).save(file := io.BytesIO(), "JPEG", quality=95)
        return file.getvalue()

    with ThreadingHTTPServer(("127.0.0.1", 0), Camera) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/camera"
        finally:
            server.shutdown()
