// The kernels that Python calls. `setup.py` compiles this once for each BUILD.
#include "binding.hpp"

#include "agglomeration.hpp"
#include "convection.hpp"
#include "graphs.hpp"
#include "rows.hpp"
#include "schwarz.hpp"
#include "strain.hpp"

static const char* best_build() {
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl")) return "avx512";
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return "avx2";
#endif
    return "generic";
}

#define NAMED(name, ...) {name, bound<__VA_ARGS__>, METH_VARARGS, nullptr}
#define KERNEL(name) NAMED(#name, name)
#define IN_PRECISION(T, suffix)                                                                                       \
    NAMED("add_blocks_" suffix, add_blocks<T>), NAMED("skew_norms_" suffix, skew_norms<T>),                           \
        NAMED("restrict_" suffix, transfer<T, true>), NAMED("prolong_" suffix, transfer<T, false>)
// That of a matrix, and that of what is made from it.
#define IN_PRECISIONS(M, T, suffix)                                                                                   \
    NAMED("factorise_patches_" suffix, factorise_patches<M, T>), NAMED("relax_" suffix, relax<M, T>),                 \
        NAMED("coarsen_groups_" suffix, coarsen_groups<M, T>)

static PyMethodDef kernels[] = {
    KERNEL(best_build), KERNEL(orthonormalise), KERNEL(tabulate_products),
    NAMED("gather", exchange<true>), NAMED("scatter", exchange<false>),
    KERNEL(block), KERNEL(are_shared), KERNEL(apply), KERNEL(condense), KERNEL(add_outer_products),
    KERNEL(convection_residual), KERNEL(convection_jacobian),
    KERNEL(strain_form), KERNEL(outer_products),
    KERNEL(add_cells), KERNEL(add_cells_to_rows),
    NAMED("list_columns_int32", list_columns<std::int32_t>), NAMED("list_columns_int64", list_columns<std::int64_t>),
    KERNEL(order_patches), KERNEL(colour_patches), KERNEL(pair_items),
    KERNEL(find_held), KERNEL(sum_by), KERNEL(distinct_by_row), KERNEL(diameters),
    IN_PRECISION(float, "float32"), IN_PRECISION(double, "float64"),
    IN_PRECISIONS(float, float, "float32_float32"), IN_PRECISIONS(double, float, "float64_float32"),
    IN_PRECISIONS(double, double, "float64_float64"), {},
};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, "kernels", nullptr, 0, kernels, nullptr, nullptr, nullptr, nullptr};

#define JOINED(a, b) a##b
#define ENTRY(build) JOINED(PyInit__, build)
PyMODINIT_FUNC ENTRY(BUILD)() { return PyModuleDef_Init(&module); }
