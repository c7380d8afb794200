subdir('geometry/native')
subdir('problem/native')
subdir('algorithms/simplex/native')

extensions = [
  '_summary',
  'algorithms/_projection',
  'algorithms/_sorting',
  'algorithms/admm/_steps',
  'algorithms/chain/_recursion',
  'algorithms/chain/_shooting',
  'algorithms/frank_wolfe/_epochs',
  'algorithms/frank_wolfe/_fenwick',
  'algorithms/frank_wolfe/_iterate',
  'algorithms/frank_wolfe/_sweeps',
  'algorithms/pairwise/_loop',
  'algorithms/simplex/_simplex',
  'algorithms/sinkhorn/_scaling',
  'algorithms/smooth/_pairs',
  'color/_apply',
  'geometry/_oracle',
  'geometry/_product',
  'problem/_problem',
  'problem/_repair',
]
fs = import('fs')
foreach path : extensions
  py.extension_module(
    fs.name(path),
    path + '.pyx',
    dependencies: [openmp, libm],
    include_directories: simplex_headers,
    link_with: [simplex_library, problem_library, geometry_library, scan_kernels],
    subdir: 'sklearn_srot' / (path.contains('/') ? fs.parent(path) : ''),
    install: true,
  )
endforeach

# The Python files are installed as they lie; what only the build needs stays behind.
build_files = ['meson.build']
left_behind = ['geometry/native', 'problem/native', 'algorithms/simplex/native', '__pycache__']
foreach folder : ['adaptation', 'algorithms/highs', 'estimators', 'solvers']
  left_behind += folder / '__pycache__'
endforeach
foreach path : extensions
  build_files += path + '.pyx'
  left_behind += fs.parent(path) / '__pycache__'
endforeach
install_subdir(
  '.',
  install_dir: py.get_install_dir() / 'sklearn_srot',
  install_tag: 'python-runtime',
  exclude_files: build_files,
  exclude_directories: left_behind,
)
