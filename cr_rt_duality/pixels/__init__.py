"""Total variation denoising on the pixels, which takes the steps of a level with no mesh."""
