# Includes run down this list.
native_sources = {
  'algorithms/simplex/native': [
    'arc_generation', 'balance', 'control', 'distinct', 'initial_basis', 'invariants', 'multiscale',
    'network', 'pivots', 'rounds', 'shortlist', 'simplex', 'smoothing', 'subdomains', 'survey',
  ],
  'algorithms/sinkhorn/native': [],
  'problem/native': ['certificate', 'kullback_leibler', 'light_points', 'marginal', 'plan',
                     'quadratic'],
  'geometry/native': [
    'cells', 'costs', 'gibbs', 'grouping', 'points', 'screen', 'sparse', 'stored',
  ],
  'runtime/native': ['run'],
}
# These are compiled once for each instruction set; see runtime/native/dispatch.h.
vector_sources = [
  'algorithms/simplex/native/pricing_kernels.c',
  'algorithms/sinkhorn/native/sinkhorn_kernels.c',
  'geometry/native/gibbs_kernels.c',
  'geometry/native/scan.c',
]

headers = include_directories(native_sources.keys())
sources = []
foreach folder, names : native_sources
  foreach name : names
    sources += folder / name + '.c'
  endforeach
endforeach
libraries = [static_library(
  'native',
  sources,
  c_args: get_option('boundscheck') ? ['-DSROT_CHECK_INVARIANTS'] : [],
  dependencies: [openmp, py.dependency()],
  include_directories: headers,
  gnu_symbol_visibility: 'hidden',
)]
foreach name, flags : instruction_sets
  libraries += static_library(
    name,
    vector_sources,
    c_args: flags + ['-DUSE_' + name.to_upper()],
    include_directories: headers,
    gnu_symbol_visibility: 'hidden',
  )
endforeach

extensions = [
  'algorithms/_projection',
  'algorithms/_sorting',
  'algorithms/admm/_steps',
  'algorithms/chain/_recursion',
  'algorithms/chain/_shooting',
  'algorithms/frank_wolfe/_epochs',
  'algorithms/frank_wolfe/_fenwick',
  'algorithms/frank_wolfe/_incumbent',
  'algorithms/frank_wolfe/_iterate',
  'algorithms/frank_wolfe/_sweeps',
  'algorithms/pairwise/_loop',
  'algorithms/simplex/_simplex',
  'algorithms/sinkhorn/_scaling',
  'algorithms/smooth/_pairs',
  'color/_apply',
  'geometry/_gibbs',
  'geometry/_oracle',
  'geometry/_product',
  'problem/_problem',
  'problem/_repair',
  'runtime/_call',
  'utils/_summary',
]
fs = import('fs')
pyx_files = []
c_files = []
foreach path : extensions
  pyx_files += path + '.pyx'
  c_files += fs.name(path) + '.c'
endforeach

# Cython's memoryview code is most of a small module, so all modules import one copy of it.
py.extension_module(
  '_cython_utility',
  custom_target(output: '_cython_utility.c', command: cython + ['--generate-shared=@OUTPUT@']),
  subdir: 'sklearn_srot',
  install: true,
)
translated = custom_target(
  input: pyx_files,
  output: c_files,
  depfile: 'cython.d',
  command: [
    py, files('../build_tools/run_cython.py'), meson.current_source_dir(), '@OUTPUT0@', '@DEPFILE@',
    cython, cython_options, '--shared=sklearn_srot._cython_utility', '@INPUT@',
  ],
)
foreach index : range(extensions.length())
  path = extensions[index]
  py.extension_module(
    fs.name(path),
    translated[index],
    dependencies: [openmp, libm],
    include_directories: headers,
    link_with: libraries,
    subdir: 'sklearn_srot' / fs.parent(path),
    install: true,
  )
endforeach

# The Python files are installed as they lie; what only the build needs stays behind.
left_behind = native_sources.keys() + ['__pycache__']
foreach folder : [
  'adaptation', 'algorithms/gromov', 'algorithms/highs', 'datasets', 'estimators',
  'estimators/maps', 'estimators/maps/smooth', 'estimators/plan', 'estimators/samples', 'solvers',
  'torch', 'weighting',
]
  left_behind += folder / '__pycache__'
endforeach
foreach path : extensions
  left_behind += fs.parent(path) / '__pycache__'
endforeach
install_subdir(
  '.',
  install_dir: py.get_install_dir() / 'sklearn_srot',
  install_tag: 'python-runtime',
  exclude_files: pyx_files + ['meson.build'],
  exclude_directories: left_behind,
)
