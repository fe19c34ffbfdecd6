from typing import NamedTuple
import numpy as np
from qswitch_gym.jit import kernel
from qswitch_gym.matchings import can_serve, new_matcher, search_matching
from ..compiled import CompiledPolicy
from ..stock import refill_matrix
class M(NamedTuple):
    matcher: object; K: object; top: object; h: object; U: object; price: object; w: object; msg: object; best: object; P: object; avg: object; sc: object; fr: object
@kernel
def _priced(m,stock,queues,matching):
    beta,c,alpha,depth,slow,mix,disc,cin=m.P[0],m.P[1],m.P[2],m.P[3],m.P[4],m.P[5],m.P[6],m.P[7]
    ends=m.matcher.ends; N=len(stock); E=len(queues)
    tot=queues.sum()
    for v in range(N):
        l=stock[v]
        m.price[v]=m.U[v,l]-m.U[v,l-1] if l>0 else 1e30
    m.avg[:]=0
    for e in range(E):
        m.avg[ends[e,0]]+=queues[e]; m.avg[ends[e,1]]+=queues[e]
    for e in range(E):
        loc=max(m.avg[ends[e,0]],m.avg[ends[e,1]])
        m.w[e]=m.sc[e]*(queues[e]+(mix*loc**.5+cin)*m.fr[e])**beta if queues[e]>0 else m.P[9]*m.sc[e]*((mix*loc**.5+cin)*m.fr[e])**beta
        p=m.price[ends[e,0]]+m.price[ends[e,1]]
        m.matcher.weights[e]=m.w[e]+c-p*(1-disc/(1+loc)**.5) if can_serve(ends,stock,queues,e) else 0
    m.msg[:]=0
    for it in range(int(depth)+1):
        m.best[:]=0
        for e in range(E):
            for s in range(2):
                v,u=ends[e,s],ends[e,1-s]
                o=m.w[e]-m.price[u]-m.msg[e,1-s]
                if o>m.best[v,0]: m.best[v,1]=m.best[v,0]; m.best[v,0]=o; m.best[v,2]=e
                elif o>m.best[v,1]: m.best[v,1]=o
        for e in range(E):
            for s in range(2):
                v=ends[e,s]
                m.msg[e,s]=m.P[8]*max(0,(m.best[v,1] if m.best[v,2]==e else m.best[v,0])-m.price[v])
    for v in range(N):
        a=alpha/(1+slow*m.avg[v]**.5)
        for l in range(1,m.top[v]+1):
            m.h[v,l]+=a*(max(m.U[v,l],m.U[v,l-1]+m.best[v,0])-m.U[v,0]-m.h[v,l])
        for l in range(m.top[v]+1):
            t=0.
            for k in range(min(l+1,m.top[v])+1): t+=m.K[v,l,k]*m.h[v,k]
            m.U[v,l]=t
    return search_matching(m.matcher,matching)
class Priced(CompiledPolicy):
    _rule=_priced
    def __init__(self,switch,beta=1.,c=2.,alpha=.05,depth=1,slow=0,mix=0,disc=0,cin=0,share=1,g=0,att=0,ant=0):
        super().__init__(switch); N=len(switch.nodes);E=len(switch.edges);B=switch.buffer_size.max()+1
        from ..lp import availability
        A=np.array([availability(l,m,b,att*l) for l,m,b in zip(switch.entanglement_rate,switch.decoherence,switch.buffer_size)]); opp=A[switch.endpoints].prod(1); opp/=opp.max()
        K=np.zeros((N,B,B))
        for v in range(N):
            b=switch.buffer_size[v]; K[v,:b+1,:b+1]=refill_matrix(switch.entanglement_rate[v],switch.decoherence[v],b)
        self._memory=M(new_matcher(switch.endpoints),K,switch.buffer_size.copy(),np.zeros((N,B)),np.zeros((N,B)),np.zeros(N),np.zeros(E),np.zeros((E,2)),np.zeros((N,3)),np.array([beta,c,alpha,depth,slow,mix,disc,cin,share,ant],float),np.zeros(N),opp**-float(g),1-opp)
    def reset(self,seed=None): self._memory.h[:]=0; self._memory.U[:]=0
