// Generated from Cirq v1.7.0

OPENQASM 2.0;
include "qelib1.inc";


// Qubits: [q(0), q(1), q(2), q(3)]
qreg q[4];
creg m_fffcirq_389e9ece36462ebf_6[4];


u3(0,pi*1.5,pi*0.5) q[1];
u3(pi*0.5,pi*1.0,pi*1.0) q[0];
barrier q;
cz q[1],q[0];
barrier q;
u3(pi*0.5,pi*1.0,pi*1.0) q[2];
barrier q;
cz q[1],q[2];
barrier q;
u3(pi*0.5,pi*1.0,pi*1.0) q[3];
barrier q;
cz q[1],q[3];
barrier q;
u3(pi*0.5,0,pi*1.0) q[0];
u3(pi*0.5,0,pi*1.0) q[2];
u3(pi*0.5,pi*2.0,0) q[3];
barrier q;
u3(pi*0.5,0,pi*1.0) q[0];
u3(pi*0.5,0,pi*1.0) q[1];
u3(pi*0.5,0,pi*1.0) q[2];
u3(pi*0.5,0,pi*1.0) q[3];
barrier q;
cz q[0],q[1];
cz q[2],q[3];
barrier q;
u3(pi*0.103448219749108,0,0) q[0];
u3(pi*0.103448219749108,pi*1.0,pi*1.0) q[1];
u3(pi*0.103448219749108,0,0) q[2];
u3(pi*0.103448219749108,pi*1.0,pi*1.0) q[3];
barrier q;
cz q[0],q[1];
cz q[2],q[3];
barrier q;
u3(pi*0.5,0,pi*1.0) q[0];
u3(pi*0.5,0,pi*1.0) q[1];
u3(pi*0.5,0,pi*1.0) q[2];
u3(pi*0.5,0,pi*1.0) q[3];
barrier q;

// Gate: cirq.MeasurementGate(4, cirq.MeasurementKey(name='fffcirq_389e9ece36462ebf_6'), ())
measure q[0] -> m_fffcirq_389e9ece36462ebf_6[0];
measure q[1] -> m_fffcirq_389e9ece36462ebf_6[1];
measure q[2] -> m_fffcirq_389e9ece36462ebf_6[2];
measure q[3] -> m_fffcirq_389e9ece36462ebf_6[3];
