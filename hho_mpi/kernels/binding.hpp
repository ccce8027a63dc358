// From Python's arguments to a kernel's, by the kernel's own signature. A tuple fills a struct, and a list a vector.
#pragma once
#include <Python.h>

#include <cstring>
#include <stdexcept>

#include "cells.hpp"

template <class T> struct Type {};

struct Argument {
    PyObject* object;
    template <class T> operator T() const { return read(Type<T>()); }

    static void require(bool holds, const char* fault) {
        if (!holds) throw std::invalid_argument(fault);
    }
    double read(Type<double>) const { return PyFloat_AsDouble(object); }
    Index read(Type<Index>) const { return PyLong_AsLongLong(object); }
    bool read(Type<bool>) const { return PyObject_IsTrue(object); }
    Operator* read(Type<Operator*>) const { return static_cast<Operator*>(PyCapsule_GetPointer(object, "operator")); }
    template <class T> std::vector<T> read(Type<std::vector<T>>) const {
        require(PyList_Check(object), "a kernel expected a list");
        std::vector<T> items;
        for (Index i = 0; i < PyList_Size(object); i++) items.push_back(Argument{PyList_GetItem(object, i)}.read(Type<T>()));
        return items;
    }
    template <class T, int N> View<T, N> read(Type<View<T, N>>) const {
        Py_buffer buffer;
        require(!PyObject_GetBuffer(object, &buffer, PyBUF_RECORDS_RO), "a kernel expected an array");
        View<T, N> view{static_cast<T*>(buffer.buf), {}, {}};
        bool is_float = std::strpbrk(buffer.format, "df"), fits = buffer.ndim == N && buffer.itemsize == sizeof(T);
        for (int axis = 0; fits && axis < N; axis++) {
            view.shape[axis] = buffer.shape[axis];
            view.strides[axis] = buffer.shape[axis] == 1 ? 0 : buffer.strides[axis] / buffer.itemsize;
        }
        fits &= is_float == std::is_floating_point_v<T> && (!buffer.len || view.shape[N - 1] == 1 || view.strides[N - 1] == 1);
        PyBuffer_Release(&buffer);
        require(fits, "a kernel was given an array of the wrong type or axes, or whose last axis is not contiguous");
        return view;
    }
    template <class T, int Count = T::members> T read(Type<T>) const {
        require(PyTuple_Check(object) && PyTuple_Size(object) == Count, "a kernel expected a tuple of another length");
        return filled<T>(std::make_index_sequence<Count>());
    }
    template <class T, std::size_t... I> T filled(std::index_sequence<I...>) const {
        return T{Argument{PyTuple_GetItem(object, I)}...};
    }
};

inline PyObject* to_python(Index value, PyObject*) { return PyLong_FromLongLong(value); }
inline PyObject* to_python(const char* text, PyObject*) { return PyUnicode_FromString(text); }
// An operator points into the arrays that it was made from, so it keeps them alive.
inline PyObject* to_python(Operator* made, PyObject* arguments) {
    PyObject* capsule = PyCapsule_New(made, "operator", [](PyObject* self) {
        delete static_cast<Operator*>(PyCapsule_GetPointer(self, "operator"));
        Py_DecRef(static_cast<PyObject*>(PyCapsule_GetContext(self)));
    });
    if (capsule) PyCapsule_SetContext(capsule, Py_NewRef(arguments));
    return capsule;
}

template <class Result, class... A, std::size_t... I>
PyObject* call(Result (*kernel)(A...), PyObject* arguments, std::index_sequence<I...>) {
    Argument::require(PyTuple_Size(arguments) == sizeof...(A), "a kernel was given the wrong number of arguments");
    return [&](std::decay_t<A>... values) -> PyObject* {
        if (PyErr_Occurred()) return nullptr;
        if constexpr (std::is_void_v<Result>) return kernel(values...), Py_NewRef(Py_None);
        else return to_python(kernel(values...), arguments);
    }(Argument{PyTuple_GetItem(arguments, I)}.read(Type<std::decay_t<A>>())...);
}

template <class Result, class... A> constexpr auto positions(Result (*)(A...)) { return std::index_sequence_for<A...>(); }

template <auto kernel> PyObject* bound(PyObject*, PyObject* arguments) try {
    return call(kernel, arguments, positions(kernel));
} catch (const std::bad_alloc&) {
    return PyErr_NoMemory();
} catch (const std::exception& error) {
    return PyErr_Format(PyExc_TypeError, "%s", error.what());
}
