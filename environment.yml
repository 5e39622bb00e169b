# conda env create -f environment.yml
name: repeatlab
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - biopython>=1.86
  - boltons>=24.0
  - click>=8.2
  - cloudpickle>=3.0
  - filelock>=3.12
  - ipykernel>=6.29
  - ipython>=8
  - ipywidgets>=8.1
  - joblib>=1.5
  - jupyterlab>=4.2
  - lazy-loader>=0.4
  - matplotlib>=3.10
  - msgspec>=0.19
  - numba>=0.61
  - numpy>=2.0
  - pandas>=2.2
  - papermill>=2.6
  - platformdirs>=4.0
  - psutil>=5.9
  - rapidfuzz>=3.9
  - scipy>=1.14
  - seaborn>=0.13
  - tqdm>=4.66
  - pip
  - pip:
      - -e .
