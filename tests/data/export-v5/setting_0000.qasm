OPENQASM 2.0;
include "qelib1.inc";
// Qubits: [q(0), q(1), q(2), q(3)]
qreg q[4];
creg m_fffcirq_e71e7325da07115c_0[4];
x q[0];
x q[1];
measure q[0] -> m_fffcirq_e71e7325da07115c_0[0];
measure q[1] -> m_fffcirq_e71e7325da07115c_0[1];
measure q[2] -> m_fffcirq_e71e7325da07115c_0[2];
measure q[3] -> m_fffcirq_e71e7325da07115c_0[3];
