from .learned.agents import load_agent as load_agent
from .learned.encoding import features as features
from .learned.encoding import training_reward as training_reward
from .training.adapter import SwitchVecEnv as SwitchVecEnv
from .training.run import train as train
