name: colorme
display_name: colorme
contributions:
  commands:
    - id: colorme.read
      title: Open a movie or a result
      python_name: colorme.napari_plugin.reader:get_reader
    - id: colorme.sample
      title: Simulate a blinking cell
      python_name: colorme.napari_plugin.reader:sample
    - id: colorme.widget
      title: Reconstruct
      python_name: colorme.napari_plugin.widget:ReconstructWidget
  readers:
    - command: colorme.read
      accepts_directories: true
      filename_patterns: ["*.tif", "*.tiff", "*.btf", "*.tf8", "*.tf2", "*.lsm", "*.stk", "*.ome",
        "*.nd2", "*.czi", "*.lif", "*.sif", "*.spe", "*.dv", "*.raw", "*.dax", "*.npy", "*.h5",
        "*.hdf5", "*.mat", "*.zarr", "*.ozx"]
  sample_data:
    - command: colorme.sample
      key: cell
      display_name: Blinking cell
  widgets:
    - command: colorme.widget
      display_name: Reconstruct
