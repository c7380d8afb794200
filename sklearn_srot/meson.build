kernel_headers = include_directories('geometry/kernels')
subdir('geometry/kernels')

extensions = [
  'color/_apply',
  'geometry/_kd_order',
  'geometry/_oracle',
  'solvers/_projection',
  'solvers/_repair',
  'solvers/entropic/_scaling',
  'solvers/exact/_admm',
  'solvers/smooth/_pairs',
  'solvers/frank_wolfe/_fenwick',
  'solvers/frank_wolfe/_iterate',
  'solvers/simplex/_network',
  'solvers/simplex/_shortlist',
]
fs = import('fs')
foreach path : extensions
  py.extension_module(
    fs.name(path),
    path + '.pyx',
    dependencies: [openmp, libm],
    include_directories: kernel_headers,
    link_with: path == 'geometry/_oracle' ? scan_kernels : [],
    subdir: 'sklearn_srot' / fs.parent(path),
    install: true,
  )
endforeach

# The Python files are installed as they lie; what only the build needs stays behind.
build_files = ['meson.build']
caches = ['__pycache__', 'estimators/__pycache__']
foreach path : extensions
  build_files += path + '.pyx'
  caches += fs.parent(path) / '__pycache__'
endforeach
install_subdir(
  '.',
  install_dir: py.get_install_dir() / 'sklearn_srot',
  install_tag: 'python-runtime',
  exclude_files: build_files,
  exclude_directories: caches + ['geometry/kernels'],
)
