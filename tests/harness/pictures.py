"""Pictures written by Pillow, some of them altered, and the size at which Pillow opens them."""

import io
import struct
import zlib

import pillow_heif
from PIL import Image, ImageSequence

pillow_heif.register_heif_opener()

SMALL, LARGE = (64, 64), (320, 200)
PIXELS = LARGE[0] * LARGE[1]


def written(kind, size=LARGE, *later, mode="RGB", **options):
    """A picture of `size`, and a further frame or page for each of the `later` sizes."""
    first, *rest = (Image.new(mode, each, 80 * n) for n, each in enumerate([size, *later]))
    if rest:
        options |= {"save_all": True, "append_images": rest}
    out = io.BytesIO()
    first.save(out, kind, **options)
    return out.getvalue()


def opened_pixels(content):
    """The most pixels that Pillow gives any frame."""
    with Image.open(io.BytesIO(content)) as picture:
        sizes = [picture.size, *(frame.size for frame in ImageSequence.Iterator(picture))]
    return max(width * height for width, height in sizes)


def patched(content, offset, layout, *values):
    new = struct.pack(layout, *values)
    return content[:offset] + new + content[offset + len(new) :]


def segment(marker, content):
    return struct.pack(">BBH", 0xFF, marker, len(content) + 2) + content


def jpeg_behind(metadata):
    return b"\xff\xd8" + metadata + written("JPEG")[2:]


def jpeg_behind_megabytes():
    """Each segment holds a small picture, as a thumbnail does."""
    return jpeg_behind(segment(0xEB, written("JPEG", SMALL).ljust(65_000)) * 40)


def jpeg_with_two_frame_headers():
    return jpeg_behind(segment(0xC0, struct.pack(">BHHB3B", 8, 1, 1, 1, 1, 0x11, 0)))


def png_chunk(kind, content):
    checksum = zlib.crc32(kind + content)
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", checksum)


def png_behind(chunk):
    content = written("PNG")
    return content[:8] + chunk + content[8:]


def gif_with_late_frame(left=0):
    """Its second frame reaches beyond the screen."""
    later = written("GIF", (LARGE[0] - left, LARGE[1]))
    frame = patched(later[later.index(b",\0\0\0\0") :], 1, "<H", left)
    return written("GIF", SMALL)[:-1] + b"junk" + frame


def tiff_with_directory_at(offset):
    content = written("TIFF", compression="tiff_lzw")
    [start] = struct.unpack_from("<I", content, 4)
    return patched(content, 4, "<I", offset).ljust(offset, b"\0") + content[start:]


def tiff_that_is_also_a_small_bigtiff():
    """Pillow reads the header of a big-endian BigTIFF as a link to offset 0x80000."""
    small = b"".join(struct.pack(">HHQH6x", tag, 3, 1, 8) for tag in (256, 257))
    tags = [(256, LARGE[0]), (257, LARGE[1]), (262, 1), (273, 0), (279, 1)]
    large = b"".join(struct.pack(">HHIH2x", tag, 3, 1, value) for tag, value in tags)
    start = b"MM\0+" + struct.pack(">HHQQ", 8, 0, 16, 2) + small
    return start.ljust(0x80000, b"\0") + struct.pack(">H", len(tags)) + large + bytes(4)


def oldest_bmp():
    header = struct.pack("<IHHHH", 12, *LARGE, 1, 24)
    return struct.pack("<2sI4xI", b"BM", 0, 26) + header + bytes(3 * PIXELS)


def heic_grid():
    out = io.BytesIO()
    pillow_heif.from_pillow(Image.new("RGB", LARGE)).save(out, tile_size=64)
    assert b"grid" in out.getvalue()
    return out.getvalue()


def fli():
    header = struct.pack("<I5HHI", 0, 0xAF12, 1, *LARGE, 8, 0, 1).ljust(128, b"\0")
    return header + struct.pack("<IH10x", 16, 0xF1FA)


def plain(kinds):
    return {kind: lambda kind=kind: written(kind) for kind in kinds.split()}


# Pillow opens each at exactly PIXELS.
MEASURED = {
    **plain("JPEG PNG GIF WEBP BMP TIFF HEIF AVIF DDS DIB PCX QOI SGI TGA"),
    "JPEG, progressive": lambda: written("JPEG", progressive=True),
    "JPEG behind megabytes": jpeg_behind_megabytes,
    "JPEG behind padding": lambda: jpeg_behind(b"\xff\xff\xff\x00junk\xff\xd0\xff\xf0\xff"),
    "JPEG with two frame headers": jpeg_with_two_frame_headers,
    "MPO with a large third picture": lambda: written("MPO", SMALL, SMALL, LARGE),
    "PNG, animated": lambda: written("PNG", LARGE, LARGE),
    "PNG behind another chunk": lambda: png_behind(png_chunk(b"prVt", bytes(9000))),
    "PNG with two headers": lambda: png_behind(written("PNG", SMALL)[8:33]),
    "GIF, animated": lambda: written("GIF", LARGE, LARGE, loop=0, comment="x" * 600),
    "GIF with a small screen": lambda: patched(written("GIF"), 6, "<HH", 1, 1),
    "GIF with a late frame": gif_with_late_frame,
    "GIF with a frame far to the right": lambda: gif_with_late_frame(left=LARGE[0] - 1),
    "WebP, lossless": lambda: written("WEBP", lossless=True),
    "WebP, animated": lambda: written("WEBP", LARGE, LARGE),
    "BMP, top-down": lambda: patched(written("BMP"), 22, "<i", -LARGE[1]),
    "BMP, oldest": oldest_bmp,
    "TIFF, big-endian": lambda: written("TIFF", mode="I;16B"),
    "TIFF with a late directory": lambda: tiff_with_directory_at(3_000_000),
    "TIFF with a large third page": lambda: written("TIFF", SMALL, SMALL, LARGE),
    "TIFF that is also a BigTIFF": tiff_that_is_also_a_small_bigtiff,
    "BigTIFF": lambda: written("TIFF", big_tiff=True),
    "HEIC with a thumbnail": lambda: written("HEIF", thumbnails=[64]),
    "HEIC with a large second picture": lambda: written("HEIF", SMALL, LARGE),
    "HEIC grid": heic_grid,
    "AVIF, animated": lambda: written("AVIF", LARGE, LARGE),
    "MSP": lambda: written("MSP", mode="1"),
    "SPIDER": lambda: written("SPIDER", mode="F"),
    "SUN": lambda: struct.pack(">8I", 0x59A66A95, *LARGE, 8, 0, 1, 0, 0),
    "GBR": lambda: struct.pack(">5I", 21, 1, *LARGE, 1) + b"\0",
    "PSD": lambda: struct.pack(">4sH6xHIIHH14x", b"8BPS", 1, 1, *LARGE[::-1], 8, 1),
    "MCIDAS": lambda: struct.pack(">II24x3I", 0, 4, *LARGE[::-1], 1).ljust(256, b"\0"),
    "PIXAR": lambda: patched(b"\x80\xe8" + bytes(1022), 416, "<2H4x2H", *LARGE[::-1], 14, 2),
    "MPEG": lambda: b"\0\0\1\xb3" + (LARGE[0] << 12 | LARGE[1]).to_bytes(3, "big") + bytes(9),
    "FLI": fli,
}

FITS_CARDS = [("SIMPLE", "T"), ("BITPIX", 8), ("NAXIS", 2), ("NAXIS1", 320), ("NAXIS2", 200)]
IPTC_FIELDS = [(3, 60, b"\1\0"), (3, 20, b"\1\x40"), (3, 30, b"\xc8"), (3, 120, b"\1")]

# Pillow opens these, and the gateway only recognises them.
UNMEASURED = {
    **plain("JPEG2000 ICO PPM EPS"),
    "BLP": lambda: written("BLP", mode="P"),
    "XBM": lambda: written("XBM", mode="1"),
    "XBM behind a comment": lambda: b"/* a\ncomment */\n" + written("XBM", mode="1"),
    "DCX": lambda: struct.pack("<3I", 0x3ADE68B1, 12, 0) + written("PCX"),
    "PGM with comments": lambda: b"P5 #a\n3#b\r2_0 +200#c\n 255 ",
    "PGM behind a long comment": lambda: b"P5 #" + b"a" * 5000 + b"\n320 200 255 ",
    "IM Tools": lambda: b"* a comment\n" * 500 + b"width 320\nheight 200\npixel n8\n\x0c",
    "FITS": lambda: (
        "".join(f"{key:8}= {value}".ljust(80) for key, value in FITS_CARDS) + "END".ljust(5000)
    ).encode(),
    "IPTC": lambda: b"".join(
        struct.pack(">3BH", 0x1C, *tag, len(value)) + value for *tag, value in IPTC_FIELDS
    ),
}
