// Arrays as kernels see them: a pointer, a shape and strides, indexed as in NumPy.
#pragma once
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

#define INLINE inline __attribute__((always_inline))
using Index = std::int64_t;

template <class T, int N> struct View {
    T* data;
    Index shape[N], strides[N];

    INLINE Index size() const { return shape[0]; }
    template <class... I> INLINE T& operator()(I... indices) const {
        Index at = 0, axis = 0;
        ((at += indices * strides[axis++]), ...);
        return data[at];
    }
    INLINE decltype(auto) operator[](Index i) const {
        if constexpr (N == 1) return (*this)(i);
        else {
            View<T, N - 1> part{&(*this)(i), {}, {}};
            for (int axis = 1; axis < N; axis++) part.shape[axis - 1] = shape[axis], part.strides[axis - 1] = strides[axis];
            return part;
        }
    }
    INLINE View transposed() const { return {data, {shape[1], shape[0]}, {strides[1], strides[0]}}; }
    INLINE View block(Index row, Index column, Index rows, Index columns) const {
        return {&(*this)(row, column), {rows, columns}, {strides[0], strides[1]}};
    }
    INLINE View rows(Index first, Index count) const { return block(first, 0, count, shape[1]); }
};
template <int N> using Floats = View<double, N>;
template <int N> using Ints = View<Index, N>;
using Matrix = Floats<2>;

template <class T, class... I> INLINE View<T, sizeof...(I)> shaped(T* data, I... shape) {
    View<T, sizeof...(I)> view{data, {Index(shape)...}, {}};
    for (Index axis = sizeof...(I), stride = 1; axis--; stride *= view.shape[axis]) view.strides[axis] = stride;
    return view;
}

// Memory that grows to the largest shape that is asked of it.
struct Scratch {
    std::vector<double> values;
    template <class... I> INLINE Floats<sizeof...(I)> operator()(I... shape) {
        if (values.size() < std::size_t((Index(shape) * ...))) values.resize((Index(shape) * ...));
        return shaped(values.data(), shape...);
    }
};

// As `arrays.Ragged`.
struct Ragged {
    static constexpr int members = 2;
    Ints<1> offsets, values;
    Index size() const { return offsets.size() - 1; }
    Ints<1> operator[](Index row) const { return shaped(values.data + offsets[row], offsets[row + 1] - offsets[row]); }
};

template <Index Value> using Constant = std::integral_constant<Index, Value>;

// Calls `work` with the size as a constant if it is one of those listed, so that its loops are unrolled.
template <Index... Sizes, class Work> INLINE void with_constant(Index size, Work work) {
    if (!((size == Sizes && (work(Constant<Sizes>()), true)) || ...)) work(size);
}
