import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from cr_rt_duality import InputError
from cr_rt_duality.output.images.contents import ImageContents
from cr_rt_duality.output.images.formats import read_image, write_image

pytestmark = pytest.mark.serial

GREY = np.random.default_rng(0).integers(0, 256, (5, 7), np.uint8)
COLOUR = np.dstack([GREY, 255 - GREY, GREY // 2])
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "image"


def read(path):
    return read_image(path, 1000)


def exif(orientation):
    tags = Image.Exif()
    tags[274] = orientation
    return tags


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_at_every_depth(path, orientation):
    Image.fromarray(COLOUR).save(path, "PNG", exif=exif(orientation))
    with Image.open(path) as file:
        shown = np.asarray(ImageOps.exif_transpose(file))
    assert np.array_equal(read(path).channels, shown)
    tags = [(274, "H", 1, orientation)]
    for dtype in "u1", "u2", ">u2", "f2", "f4", "f8":
        tifffile.imwrite(path, GREY.astype(dtype), extratags=tags)
        assert np.array_equal(read(path).samples, shown[..., 0])
        planes = np.moveaxis(COLOUR, -1, 0).astype(dtype)
        tifffile.imwrite(path, planes, photometric="rgb", planarconfig="separate", extratags=tags)
        assert np.array_equal(read(path).channels, shown)


@pytest.mark.parametrize(("dtype", "white"), [(bool, 1), ("u1", 255), ("u2", 65535), ("f4", 1)])
def test_white_is_zero(path, dtype, white):
    tifffile.imwrite(path, ((GREY > 99) * white).astype(dtype), photometric="miniswhite")
    assert np.array_equal(read(path).samples, (GREY <= 99) * (255 if dtype is bool else white))


def test_few_bits_and_palettes(path):
    tifffile.imwrite(path, GREY // 16, bitspersample=4)
    assert np.array_equal(read(path).samples, GREY // 16 * 17)
    tifffile.imwrite(path, (GREY > 99) * np.uint16(4095), bitspersample=12)
    assert np.array_equal(read(path).samples, (GREY > 99) * 65535)
    indexed = Image.fromarray(COLOUR).quantize(9)
    for kind in "TIFF", "PNG":
        indexed.save(path, kind)
        assert np.array_equal(read(path).channels, indexed.convert("RGB"))


def test_transparency(path):
    is_opaque = GREY[0, 0] != GREY
    for pixels, key in (GREY, int(GREY[0, 0])), (COLOUR, tuple(map(int, COLOUR[0, 0]))):
        Image.fromarray(pixels).save(path, "PNG", transparency=key)
        assert np.array_equal(read(path).samples, np.dstack([pixels, 255 * is_opaque]))
    premultiplied = np.dstack([COLOUR // 5, np.full_like(GREY, 51)])
    tifffile.imwrite(path, premultiplied, extrasamples=["assocalpha"])
    assert np.array_equal(read(path).channels, COLOUR // 5 * 5)
    tifffile.imwrite(path, premultiplied, photometric="rgb", extrasamples=["unspecified"])
    assert read(path).alpha is None


def test_other_colour_spaces_are_converted(path):
    plain = np.full((16, 16, 3), (200, 90, 40), np.uint8)
    for mode, kind in ("CMYK", "TIFF"), ("CMYK", "JPEG"), ("YCbCr", "TIFF"), ("LAB", "TIFF"):
        Image.fromarray(plain).convert(mode).save(path, kind, compression="tiff_lzw")
        assert np.abs(read(path).channels - plain.astype(int)).max() <= 3
    tifffile.imwrite(path, plain, compression="jpeg")
    assert np.abs(read(path).channels - plain.astype(int)).max() <= 3


@pytest.mark.parametrize("suffix", [".png", ".tif", ".jpg"])
def test_profiles_are_kept(path, suffix):
    Image.fromarray(COLOUR).save(path, "PNG", icc_profile=PROFILE)
    write_image(copy := path.with_suffix(suffix), read(path))
    with Image.open(copy) as file:
        assert file.info["icc_profile"] == read(copy).profile == PROFILE


def test_a_png_keeps_its_gamma(path):
    (chunks := PngImagePlugin.PngInfo()).add(b"gAMA", (100_000).to_bytes(4))
    Image.fromarray(GREY).save(path, "PNG", pnginfo=chunks)
    write_image(copy := path.with_suffix(".png"), read(path))
    with Image.open(copy) as file:
        assert (file.info["gamma"], np.array_equal(file, GREY)) == (1, True)


def test_what_is_written_is_read(tmp_path):
    random = np.random.default_rng(1)
    for case in range(60):
        suffix = random.choice([".png", ".tif"])
        dtype = random.choice(["u1", "u2", "f4", "f8"][: 2 if suffix == ".png" else 4])
        count = random.choice([1, 3] if suffix == ".png" else [1, 2, 3, 4])
        pixels = random.uniform(0, 255, (*random.integers(1, 6, 2), count + 1)).astype(dtype)
        photo = ImageContents(pixels[..., :-1], pixels[..., -1] if case % 2 else None)
        write_image(path := tmp_path / f"{case}{suffix}", photo)
        assert (copy := read(path)).channels.dtype == dtype
        assert np.array_equal(copy.channels, photo.channels)
        assert np.array_equal(copy.samples, photo.samples)


def test_a_thumbnail_is_no_second_image(path):
    with tifffile.TiffWriter(path) as file:
        file.write(GREY)
        file.write(GREY[::2, ::2], subfiletype=1)
    assert np.array_equal(read(path).samples, GREY)


@pytest.mark.parametrize(
    ("pixels", "message"),
    [
        (GREY.astype("i2"), "int16"),
        (GREY.astype("u4"), "uint32"),
        (np.array([GREY, GREY]), "several images"),
        (np.zeros((40, 40), "u1"), "limit of 1,000 pixels"),
    ],
)
def test_refusals_name_the_cause(path, pixels, message):
    tifffile.imwrite(path, pixels)
    with pytest.raises(InputError, match=message):
        read(path)


def test_a_file_that_was_cut_is_refused(path):
    for data in imagecodecs.png_encode(COLOUR), imagecodecs.jpeg_encode(COLOUR):
        for size in range(0, len(data) - 30, 13):
            path.write_bytes(data[:size])
            with pytest.raises(InputError):
                read(path)
    tifffile.imwrite(path, COLOUR)
    data = path.read_bytes()
    for size in range(0, len(data), 13):
        path.write_bytes(data[:size])
        with pytest.raises(InputError):
            read(path)


@pytest.mark.parametrize("compression", [None, "lzw"])
def test_a_turned_tiff_in_cmyk(path, compression):
    inks, tags = np.dstack([255 - COLOUR, 0 * GREY]), [(274, "H", 1, 6)]
    tifffile.imwrite(path, inks, photometric="separated", compression=compression, extratags=tags)
    assert np.array_equal(read(path).channels, np.rot90(COLOUR, -1))


def test_the_picture_below_a_thumbnail(path):
    def write(picture, photometric):
        with tifffile.TiffWriter(path) as file:
            file.write(COLOUR[::2, ::2], photometric="rgb", subifds=1, subfiletype=1)
            file.write(picture, photometric=photometric)

    write(COLOUR, "rgb")
    assert np.array_equal(read(path).channels, COLOUR)
    write(GREY, "cfa")
    with pytest.raises(InputError, match="colour space"):
        read(path)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".jpg"])
def test_the_resolution_turns_with_the_picture_and_is_kept(path, suffix):
    Image.fromarray(GREY).save(path.with_suffix(suffix), dpi=(204, 98), exif=exif(6))
    write_image(copy := path.with_name(f"copy{suffix}"), read(path.with_suffix(suffix)))
    with Image.open(copy) as file:
        assert file.info["dpi"] == pytest.approx((98, 204), abs=0.02)


def test_an_animated_png_is_refused(path):
    frames = [Image.fromarray(GREY), Image.fromarray(255 - GREY)]
    frames[0].save(path, "PNG", save_all=True, append_images=frames[1:])
    with pytest.raises(InputError, match="several images"):
        read(path)


def test_a_gamma_that_is_lost_gets_a_warning(path):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", (100_000).to_bytes(4))
    Image.fromarray(GREY).save(path, "PNG", pnginfo=chunks)
    with pytest.warns(UserWarning, match="gamma"):
        write_image(path.with_suffix(".tif"), read(path))
