# For a machine with NVIDIA GPUs and a CUDA 12 driver. In this folder:
#   conda env create --file environment.yml
name: dode-dask
channels:
  - rapidsai
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - cuda-version>=12.2,<=12.9
  - cudf=26.10
  - cuml=26.10
  - cupy>=14.2
  - dask-cuda=26.10
  - dask-cudf=26.10
  - numba-cuda>=0.30,<0.31
  - scikit-learn>=1.6
  - jupyterlab>=4
  - pip
  - pip:
      - --editable .
