/* Python.h, such that what is built with any version's headers runs on 3.11 and all later ones.
 *
 * Py_LIMITED_API alone does not see to that. From 3.13 the headers use the short names of these
 * functions, which in older Pythons refuse "#" formats. Some also take None to be immortal. */
#define PY_SSIZE_T_CLEAN
#define PyArg_ParseTuple _PyArg_ParseTuple_SizeT
#define Py_BuildValue _Py_BuildValue_SizeT
#define PyObject_CallFunction _PyObject_CallFunction_SizeT
#include <Python.h>

#undef Py_RETURN_NONE
#define Py_RETURN_NONE return Py_NewRef(Py_None)
