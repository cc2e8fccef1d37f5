"""colorme in napari: a reader, a sample and a dock widget, on the public interface alone."""
